"""Settings that every command shares, read from `MMFA_*` environment variables."""

from __future__ import annotations

from typing import Any, TypeVar

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from mmfa.errors import InvalidInputError


class Environment(BaseSettings):
    """The base of each area's settings."""

    model_config = SettingsConfigDict(env_prefix="MMFA_", env_ignore_empty=True, frozen=True)


Settings = TypeVar("Settings", bound=Environment)


def read_settings(kind: type[Settings], **flags: Any) -> Settings:
    """The environment's settings, overridden by the flags that are not None."""
    try:
        return kind(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        causes = ("".join(f"MMFA_{name}: ".upper() for name in e["loc"][:1]) + e["msg"] for e in error.errors())
        raise InvalidInputError("; ".join(causes)) from None


class StoreSettings(Environment):
    database_url: str = "sqlite:///mmfa.db"
    rating_scale: str | None = None
    retain_days: float | None = Field(None, gt=0, allow_inf_nan=False)
