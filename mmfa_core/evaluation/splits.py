"""Ways to divide a log into training, validation and test events."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.modalities.feedback.histories import Histories
from mmfa_core.recommender.data.events import Events

TEMPORAL = ("time", "replay", "last")  # there is only one such split of a log, where the others are drawn at random
_VALIDATION_FROM, _TEST_FROM = 0.6, 0.8  # the paper's 60/20/20


class Split(NamedTuple):
    """Each part has all the users, in the same order."""

    kind: str
    train: Events
    validation: Events
    test: Events

    def whole(self) -> Events:
        """The log that was divided."""
        return self.train.appended(self.validation).appended(self.test).in_order()


def split(events: Events, kind: str, seed: int = 0) -> Split:
    """Divide a log in one of five ways.

    warm: each item's users, 60/20/20. The events of one user and item stay together.
    cold: the items, 60/20/20.
    time: the latest fifth of the log is the test part (a global temporal split).
    replay: the same, but `Holdout` then plays that fifth in order, and asks along the way.
    last: the test part is each user's last event, with any that share its time (leave-last-out).

    The temporal splits have no validation part: a gap between training and test would only measure staleness.
    The random ones drop the times, since they ask what else a user had, where times would ask what comes next.
    """
    if kind not in _SPLITTERS:
        raise InputError(f"split must be one of {', '.join(_SPLITTERS)}, not {kind!r}")
    if kind in TEMPORAL and np.isnan(events.times).all():
        raise InputError(f"the {kind!r} split needs timestamps, and there are none: use the 'warm' split")
    events = events if kind in TEMPORAL else events.without_times()
    is_train, is_test = _SPLITTERS[kind](events, np.random.default_rng(seed))
    return Split(kind, events.keep(is_train), events.keep(~is_train & ~is_test), events.keep(is_test))


def pair_keys(log: Events | Histories) -> Integers:
    """(entries,): a number that is the same for the entries of one user and one item."""
    return np.asarray(log.users.astype(np.int64) << 32 | log.items)


def pair_positions(events: Events, rng: np.random.Generator) -> Floats:
    """(events,): the user's place in a random order of the item's users, as a share in [0, 1)."""
    _, firsts, pairs = np.unique(pair_keys(events), return_index=True, return_inverse=True)
    return np.asarray(position_within(events.items[firsts], rng)[pairs])


def position_within(groups: Integers, rng: np.random.Generator) -> Floats:
    """Each entry's place in a random order of its group, as a share in [0, 1)."""
    order, counts = np.argsort(groups + rng.random(len(groups))), np.bincount(groups)
    position = np.empty(len(groups))
    position[order] = np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts)
    return position / counts[groups]


def _warm(events: Events, rng: np.random.Generator) -> tuple[Mask, Mask]:
    position = pair_positions(events, rng)
    return position < _VALIDATION_FROM, position >= _TEST_FROM


def _cold(events: Events, rng: np.random.Generator) -> tuple[Mask, Mask]:
    present, places = np.unique(events.items, return_inverse=True)
    position = (rng.permutation(len(present)) / max(len(present), 1))[places]
    return position < _VALIDATION_FROM, position >= _TEST_FROM


def _time(events: Events, rng: np.random.Generator) -> tuple[Mask, Mask]:
    """Ties fall at random. Events with no time are older than all others."""
    timed = np.flatnonzero(~np.isnan(events.times))
    in_order = timed[np.lexsort((rng.random(len(timed)), events.times[timed]))]
    is_test = np.zeros(len(events.times), bool)
    is_test[in_order[int(np.ceil(_TEST_FROM * len(timed))) :]] = True
    return ~is_test, is_test


def _last(events: Events, rng: np.random.Generator) -> tuple[Mask, Mask]:
    """A user whose events all have one time keeps them for training."""
    users = events.users
    first, last = events.times[events.starts[users]], events.times[events.starts[users + 1] - 1]
    is_test = (events.times == last) & (first != last)
    return ~is_test, is_test


_SPLITTERS: dict[str, Callable[[Events, np.random.Generator], tuple[Mask, Mask]]] = {
    "warm": _warm,
    "cold": _cold,
    "time": _time,
    "last": _last,
    "replay": _time,
}
