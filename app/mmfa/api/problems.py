"""Every error as an RFC 9457 problem document."""

from __future__ import annotations

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from mmfa.api.methods import allowed_methods
from mmfa.domain.fields import describe_invalid
from mmfa.errors import AppError, StorageError, TooManyRequestsError

MEDIA_TYPE = "application/problem+json"
REFUSALS = (AppError, RequestValidationError, HTTPException)  # any other error is a fault of the server's
_LONGEST_DETAIL = 2_000


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    headers = {**(headers or {}), **({"Retry-After": "1"} if status == 503 else {})}
    return Response(json.dumps(body | {"detail": detail[:_LONGEST_DETAIL]}), status, headers, MEDIA_TYPE)


def problem_of(error: AppError) -> Response:
    headers = {"Retry-After": str(error.retry_after)} if isinstance(error, TooManyRequestsError) else None
    return problem(error.status, str(error), headers)


async def answer_error(request: Request, error: Any) -> Response:
    if isinstance(error, StorageError):
        logging.getLogger("mmfa").error("storage failed", extra={"fields": {"cause": str(error)}})
    if isinstance(error, AppError):
        return problem_of(error)
    if isinstance(error, RequestValidationError):
        return problem(422, describe_invalid(error.errors()))
    if isinstance(error, HTTPException) and error.status_code == 405:
        allowed = ", ".join(allowed_methods(request))
        return problem(405, f"method: this path takes {allowed}", {"Allow": allowed})
    if isinstance(error, HTTPException):
        return problem(error.status_code, str(error.detail), error.headers)
    return problem(500, "The server failed; its log has the cause")


def handle_errors(app: FastAPI) -> None:
    for kind in (*REFUSALS, Exception):
        app.add_exception_handler(kind, answer_error)
