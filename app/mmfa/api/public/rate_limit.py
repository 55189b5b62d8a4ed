"""Rate limits that all of a server's workers share, in a fixed amount of memory.

Each is a leaky bucket, kept as one number: the time at which it will have drained. The numbers are a table in a mapped
file, indexed by a keyed hash of the client. So a flood of made-up clients takes no memory and evicts no one, and two
clients rarely share a bucket, and never by choice. There is no lock: a race between workers loses one request's count.
"""

from __future__ import annotations

import hashlib
import ipaddress
import math
import mmap
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mmfa.errors import TooManyRequestsError

_SLOTS = 2**18  # buckets in a table
_TABLE_BYTES = 8 * _SLOTS
_MINUTE, _DAY = 60, 86_400
_BUSY_MINUTES_A_DAY = 60  # a day's allowance, in minutes at the full rate


class _Window(NamedTuple):
    name: str
    allowance: int
    seconds: int
    drained_at: memoryview[float]  # by slot


class RateLimit:
    """How many events and lists each client of one kind, such as "address", may cause in a minute and in a day.

    Without a folder to share them through, the counts are this process's own.
    """

    def __init__(
        self, kind: str, a_minute: int, secret: bytes, folder: Path | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._kind, self._clock, self._key = kind, clock, hashlib.sha256(secret).digest()
        spans = [("day", a_minute * _BUSY_MINUTES_A_DAY, _DAY), ("minute", a_minute, _MINUTE)]
        self._windows = [
            _Window(name, allowance, seconds, _table(folder and folder / f"{kind}-{name}.rates"))
            for name, allowance, seconds in spans
        ]

    def check(self, costs: Mapping[str, int]) -> None:
        """Raise `TooManyRequestsError` if one of these clients has no room for its cost."""
        now = self._clock()
        for client, cost in costs.items():
            slot = self._slot(client)
            for name, allowance, seconds, drained_at in self._windows:
                room_needed = min(cost, allowance) * seconds / allowance  # a larger batch passes an empty bucket
                wait = drained_at[slot] - now - (seconds - room_needed)
                if round(wait, 6) > 0:
                    detail = f"This {self._kind} is over its {allowance:,} events and lists a {name}"
                    raise TooManyRequestsError(f"{detail}; see MMFA_{self._kind.upper()}_LIMIT", math.ceil(wait))

    def charge(self, costs: Mapping[str, int]) -> None:
        now = self._clock()
        for client, cost in costs.items():
            slot = self._slot(client)
            for _, allowance, seconds, drained_at in self._windows:
                drained_at[slot] = max(drained_at[slot], now) + cost * seconds / allowance

    def _slot(self, client: str) -> int:
        return int.from_bytes(hashlib.blake2s(client.encode(), digest_size=8, key=self._key).digest()) % _SLOTS


@lru_cache(maxsize=4096)
def subscriber_of(host: str) -> str:
    """What counts as one address. A subscriber to IPv6 gets a whole /64, and may use any address in it."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return "unknown"
    if isinstance(address, ipaddress.IPv6Address):
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return str(address)


def _table(path: Path | None) -> memoryview[float]:
    if path is None:
        return memoryview(bytearray(_TABLE_BYTES)).cast("d")
    with path.open("a+b", buffering=0) as file:
        if file.tell() < _TABLE_BYTES:
            file.write(bytes(_TABLE_BYTES))  # appending never clears what another worker has counted
        return memoryview(mmap.mmap(file.fileno(), _TABLE_BYTES)).cast("d")
