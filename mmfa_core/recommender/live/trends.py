"""Counting the tail's votes for each item, with older ones fading.

The clock is the votes themselves: a vote is halved once so many others have followed it. So one set of half-lives
suits a news site and a quiet intranet, and a night without visitors forgets nothing.
"""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.compiled import kernel
from mmfa_core.recommender.constants import CURRENT_VOTES, LIVE_HALF_LIVES, LIVE_VOTES_A_USER, STALE_SECONDS

_FORGOTTEN = 10  # half-lives
_STALENESS_HORIZON = 2  # the half-life on whose clock `CURRENT_VOTES` are counted


@kernel
def faded_counts(
    times: Floats, users: Integers, slots: Integers, says: Floats, strengths: Floats, slot_count: int
) -> tuple[Floats, Floats]:
    """(slots, half-lives) counts, and by half-life what a vote from before the tail would still weigh.

    The arguments describe the votes, the oldest first; `users` and `slots` number their users and items from 0.
    `says` is how far each vote's user is believed, and `strengths` what its type of event weighs.
    """
    counts, remainders = np.zeros((slot_count, len(LIVE_HALF_LIVES)), np.float32), np.zeros(len(LIVE_HALF_LIVES))
    same_time, later = _places_among_own(times, users, says)
    weights, current_until = np.empty(len(times), np.float32), -np.inf
    for horizon in (_STALENESS_HORIZON, 0, 1, 3):
        half_life, most = LIVE_HALF_LIVES[horizon], np.float32(LIVE_VOTES_A_USER[horizon])
        # A user's n latest votes weigh under most + 1 together, so that nobody fills a trend or hurries its clock.
        for vote in range(len(times)):
            ahead = most + later[vote]
            weights[vote] = says[vote] * (most * (most + np.float32(1))) / (ahead * (ahead + same_time[vote]))
        age, last = 0.0, len(times)
        while last and age < _FORGOTTEN * half_life:
            first, time, elapsed = last - 1, times[last - 1], weights[last - 1]
            while first and times[first - 1] == time:  # votes of one time age alike
                first, elapsed = first - 1, elapsed + weights[first - 1]
            # A backfill is no news, however few votes have followed it.
            halvings = (age + elapsed / 2) / half_life + max(current_until - time, 0) / STALE_SECONDS
            fade = np.exp(np.float32(-halvings * np.log(2)))
            for vote in range(np.uint64(first), np.uint64(last)):
                counts[np.uint32(slots[vote]), horizon] += fade * weights[vote] * strengths[vote]
            if horizon == _STALENESS_HORIZON and age < CURRENT_VOTES <= age + elapsed:
                current_until = time
            age, last = age + elapsed, first
        remainders[horizon] = np.exp2(-age / half_life)
    return counts, remainders


@kernel
def _places_among_own(times: Floats, users: Integers, says: Floats) -> tuple[Floats, Floats]:
    """For each vote, how many its user has at that same time, and how many after it."""
    same_time, later = np.empty(len(times), np.float32), np.empty(len(times), np.float32)
    so_far, last = np.zeros(len(times) + 1, np.float32), len(times)
    while last:
        first, user = last - 1, users[last - 1]
        while first and users[first - 1] == user and times[first - 1] == times[first]:
            first -= 1
        count = np.float32(0)
        for vote in range(first, last):
            count += says[vote] > 0
        for vote in range(first, last):
            same_time[vote], later[vote] = count, so_far[user]
        so_far[user], last = so_far[user] + count, first
    return same_time, later
