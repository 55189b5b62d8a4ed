"""A FastAPI route that does nothing, which is what a server's rates are set against."""

from fastapi import FastAPI

app = FastAPI()


@app.get("/recommend/{user}")
async def bare_route(user: str) -> dict[str, str]:
    return {"user": user}
