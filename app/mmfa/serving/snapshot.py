"""A model version with everything that has been written to the catalogue since it was trained."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sqlalchemy as sa

from mmfa.serving.catalogue import Catalogue
from mmfa.serving.queries import ItemsQuery
from mmfa.store.catalogue import items as item_store
from mmfa.store.catalogue.item_changes import ItemChanges, read_changes, unanswered_revisions
from mmfa.store.catalogue.items import Item
from mmfa.store.database import Database
from mmfa.store.log.feedback import rater_keys
from mmfa.store.log.histories import read_histories
from mmfa.store.models.versions import load_version
from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.modalities.feedback.population import USERS_A_BLOCK
from mmfa_core.recommender import FIRST_RATINGS, Events, FittedModel, Profile, UnsoldTwins
from mmfa_core.storable import storable

_CLOCK_STEP = 60.0
_ITEMS_A_STEP = 250  # of the backlog: few enough that a list which has to wait for a step hardly notices


@storable("snapshot")
@dataclass(frozen=True)
class Snapshot:
    """It holds every change up to `revision`, except to the items in `backlog`.

    Those are the keys of a large batch whose sender has had no answer yet. Nobody can count on that batch until
    then, so lists go on while it is taken in, a step at a time.
    """

    version: int
    trained_revision: int
    revision: int
    model: FittedModel
    catalogue: Catalogue
    backlog: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    backlog_revisions: tuple[int, ...] = ()

    @classmethod
    def load(cls, database: Database, connection: sa.Connection, version: int, revision: int) -> Snapshot:
        """As of `revision`, which is the one that `connection` reads."""
        stored = load_version(connection, version)
        catalogue = Catalogue.of(item_store.item_batches(connection), stored.item_keys)
        model = stored.model.without_items(np.flatnonzero(~catalogue.present))
        snapshot = cls(version, stored.revision, revision, model, catalogue)
        changes = read_changes(connection, stored.revision)
        for items in item_store.item_batches(connection, np.union1d(changes.edited, snapshot._cold(changes.rated))):
            snapshot = snapshot._placed(database, connection, items)
        return snapshot

    def eligible(self, query: ItemsQuery) -> Mask:
        """(items,): those that a list may hold. Do not write to it."""
        eligible = self.twins.beside(self.catalogue.filtered(self.catalogue.shown, query))
        if query.cold:
            eligible = eligible & (self.model.cold if query.cold == "only" else ~self.model.cold)
        return eligible & ~self.catalogue.mask_of(query.exclude) if query.exclude else eligible

    def profile(self, events: Events, stored: Floats | None = None, baskets: Sequence[Sequence[str]] = ()) -> Profile:
        """`FittedModel.profile` for users who ask now, with each one's basket by id."""
        # The clock moves a minute at a time, so that two workers, or two pages of one list, see the same.
        now = time.time() // _CLOCK_STEP * _CLOCK_STEP
        rows = [self.catalogue.known_rows(basket) for basket in baskets] if any(baskets) else []
        return self.model.profile(events, stored, at=now, baskets=rows)

    @property
    def twins(self) -> UnsoldTwins:
        """Kept with the catalogue, which outlives many snapshots: an item stays cold until the next version."""
        twins: UnsoldTwins | None = self.catalogue.derived.get(UnsoldTwins)
        if twins is None:
            twins = self.catalogue.twins.unsold(self.model.cold, self.catalogue.present)
            self.catalogue.derived[UnsoldTwins] = twins
        return twins

    def is_touched_by(self, changes: ItemChanges) -> bool:
        """Feedback on a warm item, which is what most writes are, leaves a snapshot as it is."""
        return bool(len(self.backlog) or len(changes.edited) or len(changes.deleted) or len(self._cold(changes.rated)))

    def caught_up(self, database: Database, connection: sa.Connection, revision: int) -> Snapshot:
        """As of `revision`, which is the one that `connection` reads."""
        changes, unanswered = read_changes(connection, self.revision), unanswered_revisions(connection)
        can_wait = np.isin(changes.edit_revisions, unanswered)
        due, backlog = changes.edited[~can_wait], changes.edited[can_wait]
        if set(self.backlog_revisions) <= set(unanswered):
            backlog = np.union1d(self.backlog, backlog)
        else:
            due = np.union1d(self.backlog, due)
        deleted = self.catalogue.rows_of_keys(changes.deleted)
        snapshot = replace(
            self,
            revision=revision,
            model=self.model.without_items(deleted[deleted >= 0]),
            catalogue=self.catalogue.without(changes.deleted.tolist()),
            backlog=backlog,
            backlog_revisions=tuple(unanswered) if len(backlog) else (),
        )._with_edits(database, connection, due)
        for items in item_store.item_batches(connection, np.setdiff1d(snapshot._cold(changes.rated), due)):
            snapshot = snapshot._placed(database, connection, items)
        return snapshot

    def with_less_backlog(self, database: Database, connection: sa.Connection) -> Snapshot:
        step, rest = np.split(self.backlog, [_ITEMS_A_STEP])
        return replace(self._with_edits(database, connection, step), backlog=rest)

    def histories(self, database: Database, user_keys: Sequence[int]) -> Iterator[tuple[Sequence[int], Events]]:
        """The users' stored events in blocks, each with its users' keys."""
        for first in range(0, len(user_keys), USERS_A_BLOCK):
            keys = user_keys[first : first + USERS_A_BLOCK]
            yield keys, read_histories(database, keys, self.catalogue.rows_by_key)

    def _cold(self, keys: Integers) -> Integers:
        """Those of the items that had no feedback at training."""
        rows = self.catalogue.rows_of_keys(keys)
        keys, rows = keys[rows >= 0], rows[rows >= 0]
        is_new = rows >= len(self.model.cold)
        return keys[is_new | self.model.cold.take(rows, mode="clip")]

    def _with_edits(self, database: Database, connection: sa.Connection, keys: Integers) -> Snapshot:
        snapshot = self
        for items in item_store.item_batches(connection, keys):
            snapshot = replace(snapshot, catalogue=snapshot.catalogue.with_items(items))
            snapshot = snapshot._placed(database, connection, items)
        return snapshot

    def _placed(self, database: Database, connection: sa.Connection, items: Sequence[Item]) -> Snapshot:
        """With the model told of these items of the catalogue, and of the cold ones' first ratings."""
        rated = self._cold(np.array([item.key for item in items if item.rated_revision], np.int64)).tolist()
        raters = {key: rater_keys(connection, key, FIRST_RATINGS) for key in rated}
        rows, facts = self.catalogue.rows_of_keys([item.key for item in items]), [item.facts for item in items]
        return replace(self, model=self.model.with_items(rows, facts, self._first_ratings(database, rows, raters)))

    def _first_ratings(self, database: Database, rows: Integers, raters: dict[int, list[int]]) -> Iterator[Events]:
        """The raters' histories. Each item hears its own chosen raters only, whichever others are placed with it."""
        stride, rows_by_key = len(self.catalogue), self.catalogue.rows_by_key
        known, rated = max(len(self.model.cold), int(rows.max()) + 1), self.catalogue.rows_of_keys(list(raters))
        chosen = np.array([user * stride + int(rows_by_key[key]) for key in raters for user in raters[key]], np.int64)
        for users, events in self.histories(database, np.unique(chosen // stride).tolist()):
            pairs = np.array(users)[events.users] * stride + events.items
            yield events.keep((events.items < known) & (~np.isin(events.items, rated) | np.isin(pairs, chosen)))
