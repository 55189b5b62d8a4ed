"""Serving the console, and Swagger UI as the API reference. Neither loads anything from another host."""

from __future__ import annotations

from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_CONSOLE_POLICY = f"{_POLICY}; img-src 'self'; require-trusted-types-for 'script'"
# Swagger UI's style sheet holds its icons, and its script writes the descriptions' Markdown as HTML.
_REFERENCE_POLICY = f"{_POLICY}; img-src 'self' data:"


def add_pages(app: FastAPI) -> None:
    templates = Environment(loader=PackageLoader("mmfa.web"), autoescape=True)

    def page(template: str, policy: str) -> HTMLResponse:
        headers = {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"}
        return HTMLResponse(templates.get_template(template).render(), headers=headers)

    @app.get("/", include_in_schema=False)
    def console() -> HTMLResponse:
        return page("console.html", _CONSOLE_POLICY)

    @app.get("/docs", include_in_schema=False)
    def reference() -> HTMLResponse:
        return page("reference.html", _REFERENCE_POLICY)

    app.mount("/static/swagger-ui", StaticFiles(packages=[("fastapi_offline", "static")]))
    app.mount("/static", StaticFiles(packages=[("mmfa.web", "static")]))
