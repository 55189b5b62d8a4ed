"""A `Recommender`'s log: the events that it was fitted to, and those that have come since."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mmfa_core.arrays import Array, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.ragged import starts_of
from mmfa_core.recommender.constants import LONG_LOG
from mmfa_core.recommender.data.digests import Digest
from mmfa_core.recommender.data.events import Events
from mmfa_core.recommender.data.inputs import with_latest_ratings

_NONE = -1


class Log:
    """Later events are appended in the order of their arrival, each with a link to its user's previous one.

    So adding costs by the events given, and reading a user costs by that user's own.
    """

    def __init__(self, fitted: Events) -> None:
        """`fitted` is by user row, and then has one more user with no events, who stands for the unknown ones."""
        self._fitted, self._count = fitted, 0
        self._added = {name: np.zeros(0, getattr(fitted, name).dtype) for name in Events.BY_ENTRY}
        self._previous = np.zeros(0, np.int64)  # by added event
        self._latest = np.full(1, _NONE)  # by user row: their last added event. The last entry is always `_NONE`
        self._digests: dict[int, tuple[Digest, int]] = {}  # by user row, each with the `_count` that it is up to

    def append(self, users: Integers, columns: Mapping[str, Array]) -> None:
        """`columns` holds every column of `Events`. A user's row may be a new one."""
        first, last = self._count, self._count + len(users)
        self._previous = _with_room(self._previous, last)
        self._latest = _with_room(self._latest, int(users.max(initial=0)) + 2)
        for name, column in self._added.items():
            self._added[name] = _with_room(column, last)
            self._added[name][first:last] = columns[name]
        _link(users, first, self._previous, self._latest)
        self._count = last

    def of(self, users: Integers) -> Events:
        """These users' events. A row that the log does not know has none."""
        fitted = self._fitted.take(np.minimum(users, len(self._fitted) - 1))
        added = self._added_since(0, users, fitted)
        return fitted if added is None else with_latest_ratings(fitted.appended(added).in_order())

    def to_rank(self, user: int) -> Events:
        """One user's events, or the digest of a long log, which is kept and from then on only extended."""
        if user in self._digests:
            digest, count = self._digests[user]
            if (added := self._added_since(count, np.array([user]), digest.merged)) is not None:
                digest = digest.extended(added)
        elif len((events := self.of(np.array([user]))).items) > LONG_LOG:
            digest = Digest.of(events)
        else:
            return events
        self._digests[user] = digest, self._count
        return digest.events

    def whole(self, user_count: int) -> Events:
        """In the form that `Log` is made from."""
        is_as_fitted = not self._count and user_count + 1 == len(self._fitted)
        return self._fitted if is_as_fitted else self.of(np.arange(user_count + 1))

    def _added_since(self, first: int, users: Integers, earlier: Events) -> Events | None:
        """Their events from the `first` added one on, if they have any. `earlier` lends the users' attributes."""
        latest = self._latest.take(users, mode="clip")
        if latest.max(initial=_NONE) < first:
            return None
        lengths, entries = _follow(latest, self._previous, first)
        columns = {name: column[entries] for name, column in self._added.items()}
        return replace(earlier, starts=starts_of(lengths), **columns)


def _with_room(column: Array, length: int) -> Array:
    if length <= len(column):
        return column
    return np.append(column, np.full(length + length // 2 - len(column), _NONE, column.dtype))


@kernel
def _link(users: Integers, first: int, previous: Integers, latest: Integers) -> None:
    for n, user in enumerate(users):
        previous[first + n], latest[user] = latest[user], first + n


@kernel
def _follow(latest: Integers, previous: Integers, first: int) -> tuple[Integers, Integers]:
    """The length of each chain from the event `first` on, and their events, each chain's oldest first."""
    lengths = np.zeros(len(latest), np.int64)
    for user, event in enumerate(latest):
        while event >= first:
            lengths[user], event = lengths[user] + 1, previous[event]
    entries, ends = np.empty(lengths.sum(), np.int64), np.cumsum(lengths)
    for user, event in enumerate(latest):
        while event >= first:
            ends[user] -= 1
            entries[ends[user]], event = event, previous[event]
    return lengths, entries
