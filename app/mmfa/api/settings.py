"""A server's settings."""

from __future__ import annotations

import ipaddress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode

from mmfa.settings import StoreSettings
from mmfa.store.shelves.progress import ATTRIBUTION_DAYS
from mmfa.training.options import TrainingSettings

_DEFAULT_PORT = 8000


def _unless_service_link(port: object) -> object:
    """Beside a Service called mmfa, Kubernetes sets `MMFA_PORT=tcp://10.0.0.1:80`. That port is not the pod's own."""
    return _DEFAULT_PORT if isinstance(port, str) and port.startswith("tcp://") else port


def _split(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _networks(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(str(ipaddress.ip_network(name, strict=False)) for name in names)


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class ServerSettings(StoreSettings, TrainingSettings):
    host: str = "127.0.0.1"
    port: Annotated[int, BeforeValidator(_unless_service_link)] = Field(_DEFAULT_PORT, ge=0, le=65535)
    workers: int = Field(1, ge=1, le=256)
    admin_token: SecretStr | None = None
    api_token: SecretStr | None = None
    public_token: SecretStr | None = None
    public_events: Names = ("view", "click", "cart")
    visitor_limit: int = Field(120, ge=1)  # events and lists a minute, under the public token
    address_limit: int = Field(1200, ge=1)
    trusted_proxies: Annotated[Names, AfterValidator(_networks)] = ()
    allow_no_token: bool = False
    allowed_hosts: Names = ()
    cors_origins: Names = ()
    keep_alive: int = Field(620, ge=1)  # seconds; above the idle time of the usual proxies, which is 600 at most
    waiting_writes: int = Field(64, ge=1)  # in each worker
    retrain_interval: float | None = Field(None, gt=0)  # seconds
    attribution_days: float = Field(ATTRIBUTION_DAYS, gt=0, allow_inf_nan=False)  # from a click to its purchase
    shared_folder: Path | None = None  # for files that workers share; `mmfa serve` makes one
    access_log: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"


def token_bytes(token: SecretStr | None) -> bytes:
    """Empty if it is not set."""
    return b"" if token is None else token.get_secret_value().strip().encode()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
