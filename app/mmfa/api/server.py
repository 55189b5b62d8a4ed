"""Running the application under uvicorn."""

from __future__ import annotations

import gc
import multiprocessing
import os
import secrets
import signal
import socket
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING

import uvicorn
from uvicorn.supervisors import Multiprocess

from mmfa.api.settings import ServerSettings, is_loopback, token_bytes
from mmfa.domain.scale import RatingScale
from mmfa.errors import InvalidInputError
from mmfa.logs import log_as_json
from mmfa.scratch import scratch_folder
from mmfa.settings import read_settings
from mmfa.store.database import Database

if TYPE_CHECKING:
    from fastapi import FastAPI

_GRACE_SECONDS = 20


def check_settings(settings: ServerSettings) -> None:
    if not is_loopback(settings.host) and settings.api_token is None and not settings.allow_no_token:
        raise InvalidInputError(
            f"On {settings.host} anyone could read and change the data: set MMFA_API_TOKEN, or pass --allow-no-token"
        )
    _check_tokens(settings)
    if settings.rating_scale is not None:
        RatingScale.parse(settings.rating_scale)


def _check_tokens(settings: ServerSettings) -> None:
    tokens = {"API": settings.api_token, "ADMIN": settings.admin_token, "PUBLIC": settings.public_token}
    for name, token in tokens.items():
        if token is not None and not token_bytes(token):
            raise InvalidInputError(f"MMFA_{name}_TOKEN is only spaces")
    if settings.public_token is None:
        return
    if settings.api_token is None:
        raise InvalidInputError("MMFA_PUBLIC_TOKEN needs MMFA_API_TOKEN, which guards the other routes and signs ids")
    if token_bytes(settings.public_token) in map(token_bytes, (settings.api_token, settings.admin_token)):
        raise InvalidInputError(
            "MMFA_PUBLIC_TOKEN stands in pages for anyone to read, so it must differ from the others"
        )


def serve(settings: ServerSettings, announce: Callable[[str], None], pages: Mapping[str, str] | None = None) -> None:
    """Until a signal stops it. It announces its address, and links to `pages`, which are paths by their titles.

    Workers are new processes, so they are told everything through the environment.
    """
    check_settings(settings)
    with Database(settings.database_url) as database:  # migrates once, and fails here with a clear message
        os.environ |= {"MMFA_DATABASE_URL": database.url, "MMFA_HOST": settings.host}
    # uvicorn raises the signal again once it has stopped, which by default would skip removing the folders.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(0))
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.host, settings.port))
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        announce(f"Serving on {url}")
        for title, path in (pages or {}).items():
            announce(f"{title}: {url}{path}")
        if settings.admin_token is None:
            os.environ["MMFA_ADMIN_TOKEN"] = secrets.token_urlsafe(24)
            announce(f"Admin token, until this server stops: {os.environ['MMFA_ADMIN_TOKEN']}")
        os.environ["MMFA_SHARED_FOLDER"] = str(stack.enter_context(scratch_folder()))
        if settings.workers > 1:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(stack.enter_context(scratch_folder()))
        log_as_json(settings.log_level)
        _run(listener, settings)


def worker_app() -> FastAPI:
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    from mmfa.api.application import create_app

    settings = read_settings(ServerSettings)
    log_as_json(settings.log_level)
    app = create_app(settings)
    gc.freeze()  # a full collection of all that was imported would stop every thread for a tenth of a second
    sys.setswitchinterval(0.001)  # beside a busy thread, a list waits this long each time it takes back Python's lock
    return app


def _stop_with_parent() -> None:
    """A worker that outlived a killed server would keep the port from the next one."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InvalidInputError(f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _run(listener: socket.socket, settings: ServerSettings) -> None:
    config = uvicorn.Config(
        f"{__name__}:worker_app",
        factory=True,
        workers=settings.workers,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=settings.keep_alive,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        timeout_worker_healthcheck=60,  # a first start compiles the kernels
    )
    if settings.workers == 1:
        uvicorn.Server(config).run([listener])
    else:
        Multiprocess(config, sockets=[listener]).run()
