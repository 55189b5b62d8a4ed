"""Serving the console, the API reference, mmfa.js and the demo's shop. None loads anything from another host."""

from __future__ import annotations

from importlib.resources import files

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader

from mmfa.api.service import ServiceOf
from mmfa.errors import NotFoundError
from mmfa.store.preferences import IS_DEMO, read_preference

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_CONSOLE_POLICY = f"{_POLICY}; img-src 'self'; require-trusted-types-for 'script'"
# Swagger UI's style sheet holds its icons, and its script writes the descriptions' Markdown as HTML.
_REFERENCE_POLICY = f"{_POLICY}; img-src 'self' data:"
_SCRIPT_HEADERS = {"Cache-Control": "public, max-age=3600", "Cross-Origin-Resource-Policy": "cross-origin"}


def add_pages(app: FastAPI) -> None:
    templates = Environment(loader=PackageLoader("mmfa.web"), autoescape=True)
    script = files("mmfa.web").joinpath("static/mmfa.js").read_bytes()

    def page(template: str, policy: str) -> HTMLResponse:
        headers = {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"}
        return HTMLResponse(templates.get_template(template).render(), headers=headers)

    @app.get("/", include_in_schema=False)
    def console() -> HTMLResponse:
        return page("console.html", _CONSOLE_POLICY)

    @app.get("/docs", include_in_schema=False)
    def reference() -> HTMLResponse:
        return page("reference.html", _REFERENCE_POLICY)

    @app.get("/mmfa.js", include_in_schema=False)
    async def script_for_sites() -> Response:
        return Response(script, headers=_SCRIPT_HEADERS, media_type="text/javascript")

    @app.get("/shop", include_in_schema=False)
    def demo_shop(service: ServiceOf) -> HTMLResponse:
        with service.database.read() as connection:
            if not read_preference(connection, IS_DEMO):  # it would add its clicks to real data
                raise NotFoundError("Only the demo has a shop: run `mmfa demo`")
        return page("demo_shop.html", _CONSOLE_POLICY)

    app.mount("/static/swagger-ui", StaticFiles(packages=[("fastapi_offline", "static")]))
    app.mount("/static", StaticFiles(packages=[("mmfa.web", "static")]))
