"""The training data in the database, and the work that is done wherever a share of the users is held."""

from __future__ import annotations

import socket
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mmfa.errors import InvalidInputError, StorageError
from mmfa.store.catalogue import items as item_store
from mmfa.store.database import Database, read_state
from mmfa.store.log.feedback import keys_with_feedback
from mmfa.store.log.histories import read_histories, repack, rows_by_key
from mmfa.store.log.users import changed_user_keys
from mmfa.store.models.posteriors import pack_posteriors, store_posteriors
from mmfa_core.arrays import Integers
from mmfa_core.engine.modality import Statistics
from mmfa_core.kernels.compiled import parallel_map, prefetched_map
from mmfa_core.modalities.feedback.population import USERS_A_BLOCK, Shard
from mmfa_core.recommender import Events, EventShard, FittedModel, ItemFacts


@dataclass(frozen=True)
class Plan:
    """The catalogue and the users at one revision.

    Their feedback is read later, and may be newer. That does no harm: no sweep keeps anything of a user for the next,
    and whoever changed after `revision` is folded in again when served.
    """

    revision: int
    item_keys: Integers  # by row, in the order of the ids, as `Recommender` has them
    facts: list[ItemFacts]
    rows: Integers  # by key, for the items that had feedback
    user_keys: Integers


def make_plan(database: Database) -> Plan:
    with database.read() as connection:
        revision = read_state(connection)[0]
        items = sorted(item_store.changed_items(connection), key=lambda item: item.id)
        rated, user_keys = keys_with_feedback(connection), np.array(changed_user_keys(connection))
    if not rated:
        raise InvalidInputError("There are no ratings or events to train on: use `mmfa import`, or POST /events")
    keys = np.array([item.key for item in items])
    rows = np.flatnonzero(np.isin(keys, rated))
    return Plan(revision, keys, [item.facts for item in items], rows_by_key(keys[rows], rows), user_keys)


class StoredShard(EventShard):
    """Some users, read from the database."""

    def __init__(self, url: str, user_keys: Integers, rows: Integers) -> None:
        self.url = url
        self.keys = [user_keys[first : first + USERS_A_BLOCK] for first in range(0, len(user_keys), USERS_A_BLOCK)]
        with reopen(url) as database:

            def read(keys: Integers) -> Events:
                repack(database, keys.tolist())
                return read_histories(database, keys.tolist(), rows)

            super().__init__(list(parallel_map(read, self.keys)))


def reopen(url: str) -> Database:
    """On a Dask worker, the URL may lead to no database, or to another."""
    try:
        return Database(url, create=False)
    except StorageError as error:
        remedy = "Every Dask worker must reach the trainer's database, so use PostgreSQL across hosts"
        raise StorageError(f"{error}, as seen from {socket.gethostname()}. {remedy}") from None


def count_feedback(shard: Shard) -> Statistics:
    """How many of the shard's entries have a rating's value, and how many are other events."""
    assert isinstance(shard, EventShard)
    unrated = sum(int(np.isnan(block.ratings).sum()) for block in shard.events)
    return {"rated": sum(len(block.ratings) for block in shard.events) - unrated, "events": unrated}


def store_users(model: FittedModel, version: int, revision: int, shard: Shard) -> Statistics:
    """Fold the shard's users into the finished model, and store their posteriors."""
    assert isinstance(shard, StoredShard)

    def fold_in(block: int) -> tuple[Integers, list[bytes]]:
        blobs, active = pack_posteriors(model, model.fold_in(shard.events[block])), shard.events[block].lengths > 0
        return shard.keys[block][active], list(compress(blobs, active))

    with reopen(shard.url) as database:
        for keys, blobs in prefetched_map(fold_in, range(len(shard.keys))):
            if blobs:
                store_posteriors(database, version, revision, keys, blobs)
    return {}
