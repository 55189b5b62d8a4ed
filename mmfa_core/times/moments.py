"""One time, as a request or a rule gives it."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import UTC, datetime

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
