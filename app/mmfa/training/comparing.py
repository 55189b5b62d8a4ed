"""Is a new version better than the active one? Both are asked the same questions, which neither was fitted on.

The new version is fitted on everything, so a *stand-in* answers for it: the same settings and data, less the questions.
Only users whom the active version knows are asked, once each, so a flood of new accounts or items has no vote.

The questions are about what those users did since the active version was trained. Where there are too few of those,
older ones are asked, and the active version needs a stand-in too, which is fitted on the data of its day.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from mmfa.errors import StorageError
from mmfa.store.database import Database, read_state
from mmfa.store.log.histories import read_histories, rows_by_key
from mmfa.store.models import unseen
from mmfa.store.models.versions import StoredModel, load_version
from mmfa.training.shards import Plan, StoredShard, reopen
from mmfa.training.verdicts import compared, not_compared
from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.engine.modality import Statistics
from mmfa_core.errors import FitError, InputError
from mmfa_core.evaluation import Questions
from mmfa_core.modalities.feedback.population import Population
from mmfa_core.recommender import Events, EventShard, FittedModel, Settings, fit_model

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_QUESTIONS = 2000
_USERS_READ = 8000  # to draw the questions from
_ENOUGH_NEW_QUESTIONS = 100  # to ask no older ones
_FEWEST_QUESTIONS = 30  # below this, Student's interval does not hold for scores that are mostly 0
_FEWEST_NEW_EVENTS = 100  # that are worth the stand-ins' fits, where the settings are the same


def compare_with_active(
    database: Database, plan: Plan, population: Population, settings: Settings, on_progress: Callable[[float], None]
) -> dict[str, Any] | None:
    """The comparison that is stored with a version of these settings; None if no version is active.

    A comparison that cannot be made says why, and never fails the training, which may be the remedy.
    """
    with database.read() as connection:
        if (version := read_state(connection)[1]) is None:
            return None
    try:
        with database.read() as connection:
            active = load_version(connection, version)
            voters = unseen.known_users(connection, version, _USERS_READ)
            new_events = unseen.count_feedback_since(connection, active.revision, _FEWEST_NEW_EVENTS)
        if new_events < _FEWEST_NEW_EVENTS and _is_same_fit(settings, active.model.settings):
            return not_compared(version, f"the settings are the same, and only {new_events} ratings or events are new")
        return _Comparison(database, plan, population, active, on_progress).run(settings, voters)
    except (StorageError, FitError, InputError) as error:
        return not_compared(version, str(error))


def _is_same_fit(settings: Settings, other: Settings) -> bool:
    return replace(settings, factors=settings.factor_count) == replace(other, factors=other.factor_count)


@dataclass(frozen=True)
class _Comparison:
    database: Database
    plan: Plan
    population: Population
    active: StoredModel
    on_progress: Callable[[float], None]

    def run(self, settings: Settings, voters: Integers) -> dict[str, Any]:
        log = read_histories(self.database, voters.tolist(), self.plan.rows)
        questions, are_new = self._questions(voters, log)
        if len(questions.users) < _FEWEST_QUESTIONS:
            return self._too_few()
        if are_new:
            candidates = np.ones(len(self.plan.facts), bool)
            active_scores = self._active_scores(questions, log, candidates)
        else:
            candidates = self._items_of_the_day(questions)
            stand_in = self._stand_in(self.active.model.settings, questions, is_for_active=True)
            active_scores = questions.scores(stand_in, log, candidates)
        if len(active_scores) < _FEWEST_QUESTIONS:
            return self._too_few()
        scores = questions.scores(self._stand_in(settings, questions, is_for_active=False), log, candidates)
        return compared(self.active.version, scores, active_scores)

    def _too_few(self) -> dict[str, Any]:
        cause = f"it takes {_FEWEST_QUESTIONS} questions, and too few of the users whom it knows have a history to ask"
        return not_compared(self.active.version, cause)

    def _questions(self, voters: Integers, histories: Events) -> tuple[Questions, bool]:
        """The questions, and whether all of them are new to the active version."""
        rng = np.random.default_rng(0)
        is_new = _is_stored_since(self.database, self.active.revision, self.plan.rows, voters, histories)
        is_new &= ~(histories.times <= self.active.model.now)  # a rating that was sent again is no news
        new = Questions.latest(voters, histories, is_new, rng).sample(_MOST_QUESTIONS, rng)
        if len(new.users) >= _ENOUGH_NEW_QUESTIONS:
            return new, True
        return Questions.latest(voters, histories, np.ones_like(is_new), rng).sample(_MOST_QUESTIONS, rng), False

    def _active_scores(self, questions: Questions, log: Events, candidates: Mask) -> Floats:
        """The active version numbers the items its own way, and is first told of those that were added since."""
        rows = self._active_rows()
        added = np.flatnonzero(rows < 0)
        rows[added] = len(self.active.item_keys) + np.arange(len(added))
        model = self.active.model.with_items(rows[added], [self.plan.facts[row] for row in added.tolist()])
        return questions.scores(model, log, candidates, rows)

    def _active_rows(self) -> Integers:
        """(catalogue,): each item's row in the active version, or -1."""
        keys = self.active.item_keys
        return rows_by_key(keys, np.arange(len(keys))).take(self.plan.item_keys, mode="clip")

    def _items_of_the_day(self, questions: Questions) -> Mask:
        """An old question cannot want an item that came later, so offering one must not count against a version."""
        rows = self._active_rows()
        were_there = (rows >= 0) & ~self.active.model.cold[rows]
        were_there[questions.wanted.items] = True
        return were_there

    def _stand_in(self, settings: Settings, questions: Questions, *, is_for_active: bool) -> FittedModel:
        def on_progress(share: float) -> None:
            self.on_progress(share / 2 if is_for_active else (1 + share) / 2)

        data = _StandInData(questions, self.plan.rows, self.active.revision if is_for_active else None)
        return fit_model(_StandInPopulation(self.population, data), self.plan.facts, settings, on_progress)


def _is_stored_since(database: Database, revision: int, rows: Integers, user_keys: Integers, events: Events) -> Mask:
    """For each of these users' events, whether the user first met its item after the revision."""
    users, items = unseen.pairs_since(database, user_keys, revision)
    newer_pairs = users << 32 | rows.take(items, mode="clip")
    return np.isin(user_keys.astype(np.int64)[events.users] << 32 | events.items, newer_pairs)


@dataclass(frozen=True)
class _StandInData:
    """The training data without the questions' answers, and perhaps as it was at an earlier revision."""

    questions: Questions
    rows: Integers  # by item key
    revision: int | None
    name: str = field(default_factory=lambda: uuid4().hex)  # by which a shard knows that it has this data already

    def visit(self, visit: Callable[[EventShard], Statistics], shard: StoredShard) -> Statistics:
        return visit(shard.kept("stand-in", self.name, partial(self._of, shard)))

    def _of(self, shard: StoredShard) -> EventShard:
        blocks = []
        for keys, events in zip(shard.keys, shard.events, strict=True):
            not_asked = np.flatnonzero(~np.isin(keys, self.questions.users))
            blocks.append((keys[not_asked], events.take(not_asked)))
        asked = self.questions.take(np.flatnonzero(np.isin(self.questions.users, np.concatenate(shard.keys))))
        blocks.append((asked.users, asked.known))
        if self.revision is None:
            return EventShard([events for _, events in blocks])
        with reopen(shard.url) as database:
            is_later = partial(_is_stored_since, database, self.revision, self.rows)
            return EventShard([events.keep(~is_later(keys, events)) for keys, events in blocks])


@dataclass(frozen=True)
class _StandInPopulation:
    population: Population
    data: _StandInData

    def total(self, visit: Callable[[Any], Statistics]) -> Statistics:
        return self.population.total(partial(self.data.visit, visit))

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return self.population.map(function, tasks)
