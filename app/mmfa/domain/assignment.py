"""Which variant of an experiment a user gets at first."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from hashlib import blake2b
from itertools import accumulate


def assign_variant(experiment: str, user: str, shares: Sequence[float]) -> int:
    """The variant's place, by a hash: every worker agrees without asking, and each experiment draws afresh."""
    digest = blake2b(f"{experiment}\0{user}".encode(), digest_size=6).digest()
    fraction = int.from_bytes(digest) / 2**48
    return bisect_right(list(accumulate(shares[:-1])), fraction)
