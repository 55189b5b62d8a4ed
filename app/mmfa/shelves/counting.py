"""Keeping clicks, totals and experiments in line with the log.

Storing an event does no work for reports. Instead this follows the log: it finds the users whose events have changed,
by whatever door, works out their clicks and purchases afresh, and stores what differs. That is safe to repeat, so any
worker may do it, and a kill loses nothing.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from mmfa.shelves.attribution import Purchase, add_up, credit_clicks, net_purchases
from mmfa.store.database import Database, read_state
from mmfa.store.shelves import clicks, lists, participants, progress, viewers
from mmfa.store.shelves.clicks import Click
from mmfa.store.shelves.participants import Spending
from mmfa.store.shelves.totals import DAY_SECONDS

# Other writers wait for each step.
_USERS_A_STEP = 500
_LISTS_A_DELETE = 2_000


class _Corrections(NamedTuple):
    stored_clicks: set[Click]
    true_clicks: set[Click]
    spending: list[Spending]  # the rows that differ
    user_keys: set[int]  # of those for whom anything differs

    def store(self, connection: sa.Connection) -> None:
        clicks.replace_clicks(connection, self.stored_clicks, self.true_clicks)
        participants.write_spending(connection, self.spending)


def record_lists(database: Database, served: Sequence[lists.ServedList]) -> None:
    """Store a batch of lists, and count the events that got here before them. A repeat of the batch does nothing."""
    with database.write_in_turn() as connection:
        if lists.any_stored(connection, served):
            return
        progress.begin_counting(connection)
        for user_keys in _steps(lists.store_lists(connection, served)):
            _corrections(connection, user_keys).store(connection)


def catch_up(database: Database, is_stopped: Callable[[], bool] = lambda: False) -> None:
    """Count all that has changed in the log since this was last done to its end."""
    with database.read() as connection:
        since, revision = progress.counted_revision(connection), read_state(connection)[0]
        if since is None or since == revision:
            return
        changed = progress.users_changed_since(connection, since)
    for user_keys in _steps(changed):
        if is_stopped():
            return
        with database.read() as connection:  # most events change nothing here, and finding that out needs no lock
            concerned = _corrections(connection, user_keys).user_keys
        if concerned:
            with database.brief_write(in_turn=True) as connection:
                _corrections(connection, concerned).store(connection)
    with database.write_in_turn() as connection:
        progress.advance(connection, since, revision)


def use_attribution_days(database: Database, days: float) -> None:
    """The window is kept with the data, so that every worker and command counts alike."""
    with database.read() as connection:
        if progress.attribution_days(connection) == days:
            return
    with database.write_in_turn() as connection:
        progress.set_attribution_days(connection, days)


def expire_lists(database: Database, before: float) -> int:
    """Delete the lists that were served before this time, and return their number. Totals and experiments keep them.

    Call it before deleting the events of that age, which would otherwise count as taken back.
    """
    catch_up(database)
    with database.read() as connection:
        buyers = participants.buyers_counted_before(connection, before)
    for user_keys in _steps(buyers):
        with database.brief_write(in_turn=True) as connection:
            _corrections(connection, user_keys, expire_before=before).store(connection)
    expired = 0
    while True:
        with database.read() as connection:
            if not (oldest := lists.oldest_lists(connection, before, _LISTS_A_DELETE)):
                return expired
        with database.brief_write(in_turn=True) as connection:
            expired += lists.delete_lists(connection, oldest)


def forget_old_erasures(database: Database) -> None:
    with database.read() as connection:
        if not viewers.has_old_erasures(connection):
            return
    with database.write() as connection:
        viewers.forget_old_erasures(connection)


def _corrections(connection: sa.Connection, user_keys: Collection[int], expire_before: float = 0) -> _Corrections:
    """How what is stored for these users differs from what their events say."""
    stored_spending = participants.read_spending(connection, user_keys)
    concerned = clicks.users_with_clicks(connection, user_keys) | {key for _, key in stored_spending if key is not None}
    events = clicks.read_shop_events(connection, concerned)
    purchases = net_purchases(events)
    true_clicks = credit_clicks(events, purchases, progress.attribution_days(connection) * DAY_SECONDS)

    by_buyer: defaultdict[int | None, list[Purchase]] = defaultdict(list)
    for purchase in purchases:
        by_buyer[purchase.event.user_key].append(purchase)
    stored_clicks, stopped_at = clicks.read_clicks(connection, concerned), participants.stop_times(connection)
    found = _Corrections(stored_clicks, true_clicks, [], {click.user_key for click in stored_clicks ^ true_clicks})
    for stored, user_key in stored_spending:
        until = stopped_at.get(stored.experiment_key, math.inf)
        if (true := _spending(stored, by_buyer[user_key], until, expire_before)) != stored:
            found.spending.append(true)
            found.user_keys.update(key for key in (user_key, stored.user_key) if key is not None)
    return found


def _spending(stored: Spending, purchases: list[Purchase], until: float, expire_before: float) -> Spending:
    """A participant's purchases from their first list until the experiment stopped."""
    in_period = [each for each in purchases if stored.counted_from <= each.time and (each.event.time or 0) <= until]
    expiring = [each for each in in_period if each.time < expire_before]
    staying = [each for each in in_period if each.time >= expire_before]
    (count, revenue), (expired_count, expired_revenue) = add_up(staying), add_up(expiring)
    return stored._replace(
        user_key=staying[0].event.user_key if staying else None,
        counted_from=expire_before if expiring else stored.counted_from,
        purchases=count,
        revenue=revenue,
        expired_purchases=stored.expired_purchases + expired_count,
        expired_revenue=stored.expired_revenue + expired_revenue,
    )


def _steps(user_keys: Collection[int]) -> Iterator[list[int]]:
    ordered = sorted(user_keys)
    for first in range(0, len(ordered), _USERS_A_STEP):
        yield ordered[first : first + _USERS_A_STEP]
