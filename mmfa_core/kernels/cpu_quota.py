"""The share of the processors that Linux's control groups allow this process.

A container that is limited to 2 CPUs still sees all of its host's 64. With a thread for each, it spends its quota at
the start of every period, and then all of its threads are stopped until the next.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# The files that give the quota and the period, in versions 2 and 1 of control groups.
_LIMIT_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])


def quota_cores(root: Path = Path("/")) -> int | None:
    """The tightest quota of the process's groups, rounded up to whole cores. None if there is none."""
    return min((cores for group in _groups(root) for cores in _quotas(group)), default=None)


def _groups(root: Path) -> Iterator[Path]:
    """The folders of the process's groups and of those above them. In a container, only the top one may exist."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                mount, group = root / "sys/fs/cgroup" / ("cpu" if controllers else ""), PurePosixPath(name.lstrip("/"))
                yield from (mount / each for each in (group, *group.parents))


def _quotas(group: Path) -> Iterator[int]:
    for names in _LIMIT_FILES:
        with suppress(OSError, ValueError):  # no limit is "max" in version 2, and -1 in version 1
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if quota > 0:
                yield math.ceil(quota / period)
