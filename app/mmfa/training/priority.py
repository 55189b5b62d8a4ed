"""Letting serving go first."""

import os
import sys
from contextlib import suppress


def yield_processor() -> None:
    """Call it before any thread starts, since Linux keeps a priority for each."""
    with suppress(AttributeError, OSError):
        os.nice(10)  # a tenth of a busy core; with less, a loaded server would starve its heartbeat
        if sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
