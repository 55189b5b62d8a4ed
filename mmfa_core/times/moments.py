"""One time, as a request or a rule gives it."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime
from numbers import Real

import numpy as np

from mmfa_core.errors import InputError
from mmfa_core.times.epoch import EARLIEST, LATEST, NO_TIME, as_seconds

_NUMBER = re.compile(r"[0-9]{9,}(\.[0-9]+)?")  # eight digits are an ISO 8601 date


def seconds_of(value: object) -> float | None:
    """From ISO 8601, or from seconds since 1970 or a finer unit. None if it stands for no time."""
    seconds = math.nan
    with suppress(ValueError, OverflowError):
        if isinstance(value, str) and not _NUMBER.fullmatch(value):
            moment = datetime.fromisoformat(value)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        elif isinstance(value, str | int | float) and not isinstance(value, bool):
            seconds = as_seconds(float(value))
    if not EARLIEST <= seconds < LATEST + 1:
        raise ValueError("it is neither seconds or milliseconds since 1970 nor an ISO 8601 time")
    return None if seconds == NO_TIME else seconds


def moment_of(value: object, what: str) -> float | None:
    """`seconds_of` for an argument called `what`, which may also be None, a date, or one of NumPy's scalars."""
    if isinstance(value, date | np.datetime64):
        value = value.isoformat() if isinstance(value, date) else str(value.astype("datetime64[us]"))
    elif isinstance(value, Real) and not isinstance(value, bool):
        value = float(value)
    try:
        return None if value is None else seconds_of(value)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None
