"""Serving the console and the API reference."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Referrer-Policy": "no-referrer",
}


def add_pages(app: FastAPI) -> None:
    templates = Environment(loader=PackageLoader("mmfa.web"), autoescape=True)

    @app.get("/", include_in_schema=False)
    def console() -> HTMLResponse:
        return HTMLResponse(templates.get_template("console.html").render(), headers=_HEADERS)

    @app.get("/docs", include_in_schema=False)
    def reference() -> HTMLResponse:
        page = templates.get_template("reference.html").render(operations=list(_operations(app.openapi())))
        return HTMLResponse(page, headers=_HEADERS)

    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))


def _operations(description: dict[str, Any]) -> Iterator[dict[str, Any]]:
    schemas = description["components"]["schemas"]

    def example(part: dict[str, Any]) -> str | None:
        schema = part.get("content", {}).get("application/json", {}).get("schema")
        return json.dumps(_example(schema, schemas), indent=2, ensure_ascii=False) if schema else None

    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            status, answer = min(operation["responses"].items())
            examples = {"body": example(operation.get("requestBody", {})), "answer": example(answer)}
            yield operation | examples | {"method": method.upper(), "path": path, "status": status}


def _example(schema: dict[str, Any], schemas: dict[str, Any]) -> Any:
    """The schema's own example, or else its shape with the names of the types."""
    if "$ref" in schema:
        return _example(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if "examples" in schema:
        return schema["examples"][0]
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return _example(choices[0], schemas)
    if "properties" in schema:
        return {name: _example(part, schemas) for name, part in schema["properties"].items()}
    if schema.get("type") == "array":
        return [_example(schema["items"], schemas)]
    return f"<{' | '.join(schema['enum']) if 'enum' in schema else schema.get('type', 'any')}>"
