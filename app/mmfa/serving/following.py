"""Following the log: keeping a worker's tail equal to what a restarted worker would read from the database."""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import numpy as np

from mmfa.store.database import Database, read_state
from mmfa.store.log.retractions import EVERYONE, retracted_since
from mmfa.store.log.votes import VoteReader
from mmfa.store.tables import GUEST
from mmfa_core.recommender import Tail

_MOST_VOTES_FOLLOWED = 200_000  # at once; beyond that, reading the end of the log anew is quicker
_MOST_USERS_READ_AGAIN = 2_000


class Followed(NamedTuple):
    """The tail at one revision of the database. Its items are keys, so it outlives a model version."""

    revision: int = -1
    tail: Tail = Tail()

    def has_news(self, revision: int, until: float) -> bool:
        """Whether the database has moved on, or the time of a vote that was dated ahead has come."""
        return self.revision < revision or self.tail.next_due <= until

    def caught_up(self, database: Database, until: float) -> Followed:
        with database.read() as connection:
            revision, reader = read_state(connection)[0], VoteReader(connection)
            retracted = retracted_since(connection, self.revision) if self.revision >= 0 else {EVERYONE}
            tail = None if retracted & {EVERYONE, GUEST} else self._advanced(reader, retracted, until)
            return Followed(revision, tail or reader.tail(until))

    def _advanced(self, reader: VoteReader, retracted: set[int], until: float) -> Tail | None:
        """None if the tail has to be read anew."""
        again = sorted(retracted.union(reader.raters_since(self.revision)))
        if len(again) > _MOST_USERS_READ_AGAIN:
            return None
        tail, batches = self.tail, reader.added_since(self.revision)
        if again:  # their new events then come twice, which does no harm: a repeat is no vote
            tail, batches = tail.without(np.array(again)), chain(batches, reader.of_users(again, tail.floor))
        votes = [Tail().votes]
        for batch in batches:
            votes.append(batch)
            if sum(map(len, votes)) > _MOST_VOTES_FOLLOWED:
                return None
        tail = tail.update(np.concatenate(votes), until)
        return None if tail.is_short else tail
