"""The recommender as a Python library."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import polars as pl

from mmfa_core.archive import File
from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.errors import InputError
from mmfa_core.evaluation import as_frame, evaluate
from mmfa_core.frames import as_series, ids_as_text, is_pandas, to_pandas
from mmfa_core.recommender.arguments import Conditions, checked_count, checked_share, checked_weight, list_options
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.data.ids import UNKNOWN
from mmfa_core.recommender.data.inputs import read_inputs
from mmfa_core.recommender.factors.model import Prediction
from mmfa_core.recommender.factors.similarity import best_first
from mmfa_core.recommender.ranking.explanation import explain
from mmfa_core.recommender.ranking.lists import rank, rank_many, without_dislikes
from mmfa_core.recommender.ranking.related import Relation, related
from mmfa_core.recommender.reranking.rerank import rerank
from mmfa_core.recommender.results import Contribution, Explanation, Recommendation, ScoredItem, Signal
from mmfa_core.recommender.saving import load_state, save_state
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.state import FittedState
from mmfa_core.times.moments import moment_of

Id = str | int


class Recommender:
    """Recommends items from a log of events or ratings, and from what is known of the items and the users.

    Its factors are those of Multimodal Factor Analysis (Yilmaz, Aktukmak and Hero, "Multimodal Data Fusion in
    High-Dimensional Heterogeneous Datasets via Generative Models"). They are blended with signals such as transitions,
    trend and text, by weights that each fit learns from its own log. The server runs the same code.

    Frames are pandas' or Polars'. An id is text, and an integer stands for its decimal text.

    Args:
        factors: The number of latent factors; by default 40 with ratings, 64 without, and 10 for the paper's method.
        seed: The same seed and data give the same model, whatever the order of the rows or the number of threads.
        method: "default", or "paper" for the paper's Algorithm 1, which needs ratings and has no other signals.
        attributes: The family of an item attribute, or "ignore", by name, where the inferred one is not wanted.
        time: False ignores timestamps.
        event_weights: By type of event, where the usual weight for its name is not wanted. A plain interaction
            weighs 1, a negative weight is a dislike, and 0 ignores the type.
        encoder: A sentence encoder that also embeds the items' text: its name on the Hugging Face Hub, or its folder.
            It needs the extra `encoder`.
        thorough: Also fit a sequence model and a wide graph filter, and keep each if it makes held-out lists better.
            The fit takes up to 15 times as long.

    Example:
        The examples of the methods go on from this one.

        >>> import polars as pl
        >>> from mmfa import Recommender
        >>> orders = [("teapot", "tea", "cups"), ("spade", "seeds", "gloves")] * 20
        >>> events = pl.DataFrame(
        ...     [(user, item, 10 * user + step) for user, order in enumerate(orders) for step, item in enumerate(order)]
        ...     + [(100, "teapot", 400), (101, "spade", 410)],
        ...     schema=["user", "item", "timestamp"],
        ...     orient="row",
        ... )
        >>> items = pl.DataFrame({"item": ["teapot", "tea", "cups", "spade"], "price": [30, 4, 12, 25]})
        >>> model = Recommender(factors=4).fit(events, items)
        >>> sorted(entry.item for entry in model.recommend(100, n=2))
        ['cups', 'tea']
    """

    def __init__(
        self,
        factors: int | None = None,
        *,
        seed: int = 0,
        method: str = "default",
        attributes: Mapping[str, str] | None = None,
        time: bool = True,
        event_weights: Mapping[str, float] | None = None,
        encoder: str | os.PathLike[str] | None = None,
        thorough: bool = False,
    ) -> None:
        self._settings = Settings(
            factors,
            method,
            seed,
            attributes=dict(attributes or {}),
            time=bool(time),
            event_weights={str(name): checked_weight(name, weight) for name, weight in (event_weights or {}).items()},
            encoder=None if encoder is None else os.fspath(encoder),
            thorough=bool(thorough),
        )
        self._fitted: FittedState | None = None

    def fit(self, events: Any = None, items: Any = None, users: Any = None, *, ratings: Any = None) -> Self:
        """Learn from a log of events, in place of whatever was learned before.

        Columns are found by their names, as those of a file are: `Customer ID` is the user. An optional column that
        cannot be read is left out with a warning.

        Args:
            events: A frame of `user` and `item`, and optionally `rating`, `timestamp`, `event` (its type) and `value`
                (a quantity, plays or seconds). A pair may repeat, but only its latest rating counts. Where there are
                no types, a negative value is a return. Or a SciPy sparse matrix of values, users by items, whose row
                and column numbers are the ids.
            items: A frame of `item`, and optionally `title`, `release_date`, `genres` and any attributes, free text
                among them. An item with no events is placed by these.
            users: A frame of `user` and any attributes. A user with no events is served by these.
            ratings: Another name for `events`.

        Returns:
            This recommender.

        Example:
            >>> import scipy.sparse
            >>> plays = scipy.sparse.csr_array([[3, 1, 0], [5, 2, 0], [4, 0, 0], [0, 0, 9]])
            >>> Recommender(factors=2).fit(plays).recommend(2, n=1)[0].item
            '1'
        """
        if (events is None) == (ratings is None):
            raise TypeError("fit takes a frame of events, either as its first argument or as ratings=")
        events = ratings if events is None else events
        inputs = read_inputs(events, items, users, self._settings)
        self._fitted = FittedState.fit(inputs, self._settings, is_pandas(events))
        return self

    def update(self, events: Any) -> Self:
        """Take in further events, with no new fit. They count in everyone's very next list.

        It costs by the events given, whatever the size of the log. Unknown users and items are created; to describe a
        new item, give it to `add_items`. The factors stay as they are, so fit again now and then.

        Args:
            events: A frame like that of `fit`. An event counts at its own time. Those with none follow the latest
                event, in the order of the rows.

        Returns:
            This recommender.

        Example:
            >>> rush = pl.DataFrame({"user": range(200, 230), "item": "kettle", "timestamp": range(500, 530)})
            >>> Recommender(factors=4).fit(events).update(rush).trending(n=1)[0].item
            'kettle'
        """
        self._fitted = self._state.with_events(events)
        return self

    def recommend(
        self,
        user: Id | None = None,
        n: int = 10,
        candidates: Iterable[Id] | None = None,
        repeats: bool = False,
        history: Any = None,
        *,
        where: Conditions | None = None,
        exclude: Iterable[Id] | None = None,
        diversity: float = 0.0,
        explore: float = 0.0,
        seed: int | None = None,
        cold_slots: int = 0,
        approximate: bool = False,
        at: Any = None,
        basket: Iterable[Id] | None = None,
        exclude_event: Conditions = (),
    ) -> list[Recommendation]:
        """Rank the items for one user.

        Args:
            user: None, or an unknown id, is a visitor of whom nothing is known but the `history`.
            n: The most entries.
            candidates: Rank only these items. Unknown ones are passed over.
            repeats: Whether what the user has had may be offered again. What they disliked never is.
            history: Events that stand for the user's own: a frame like that of `fit`, which needs no `user`, or a
                list of items. Without timestamps, the oldest comes first. Unknown items are passed over.
            where: Conditions on the items' attributes, all of which must hold: "colour:red", "colour:red|blue",
                "colour:!red", "price:<=20".
            exclude: Items to leave out.
            diversity: From 0 to 1: how much score to give up for variety, by maximal marginal relevance.
            explore: From 0 to 1: how far to move the user towards a draw from their posterior (Thompson sampling).
            seed: Makes `explore` repeatable.
            cold_slots: How many of the first places go to the best items that had no events at the fit.
            approximate: Under a narrow filter, score a few hundred likely items in place of all that pass.
            at: The moment of asking, written as an event's time. By default it is that of the latest event.
            basket: Rank what goes with these items in one order. They are never offered, and unknown ones are passed
                over.
            exclude_event: Leave out what the user had in these ways, in place of all that they had: "purchase", or
                with a duration in s, m, h or d, "view:10m". An event with no type counts as a purchase.

        Returns:
            The best first, as named tuples of `item` (text), `score`, and the predicted `rating` with its `sd`.

        Example:
            >>> [entry.item for entry in model.recommend(100, where="price:<=10")]
            ['tea']
            >>> [entry.item for entry in model.recommend(history=["spade", "seeds"], n=1)]
            ['gloves']
        """
        state = self._state
        options = list_options(n, repeats, diversity, explore, seed, cold_slots, approximate, exclude_event)
        profile = state.profile(user, history, moment_of(at, "at"), basket)
        eligible = state.eligible(candidates, where, exclude)
        ranked = rank(state.model, profile, eligible, options._replace(twins=state.twins))
        entries = zip(*(column.tolist() for column in ranked), strict=True)
        return [Recommendation(state.items.as_list[row], *numbers) for row, *numbers in entries]

    def recommend_many(
        self,
        users: Iterable[Id] | None = None,
        n: int = 10,
        candidates: Iterable[Id] | None = None,
        repeats: bool = False,
        *,
        where: Conditions | None = None,
        exclude: Iterable[Id] | None = None,
        diversity: float = 0.0,
        explore: float = 0.0,
        seed: int | None = None,
        cold_slots: int = 0,
        approximate: bool = False,
        at: Any = None,
        basket: Iterable[Id] | None = None,
        exclude_event: Conditions = (),
    ) -> Any:
        """Rank the items for many users at once, on all cores. The lists are those that `recommend` gives.

        Args:
            users: In the order wanted; by default all that `fit` was given. The other arguments are `recommend`'s.

        Returns:
            A frame of `user`, `rank` (from 1), `item`, `score`, `rating` and `sd`, with ids in the type that they
            were given in. It is a pandas frame if the events were one, and otherwise a Polars frame.

        Example:
            >>> model.recommend_many([100, 101], n=1, exclude=["cups", "gloves"])["user", "rank", "item"].rows()
            [(100, 1, 'tea'), (101, 1, 'seeds')]
        """
        state = self._state
        options = list_options(n, repeats, diversity, explore, seed, cold_slots, approximate, exclude_event)
        if users is None:
            ids, events = state.users.as_given(np.arange(len(state.users))), state.log.whole(len(state.users))
        else:
            ids = as_series([users] if isinstance(users, str | Integral) else users)
            ids = ids_as_text(ids, "users") if ids.dtype in (pl.Object, pl.Null) else ids
            events = state.log.of(state.user_rows(ids, "users"))
        eligible, options = state.eligible(candidates, where, exclude), options._replace(twins=state.twins)
        occasion = moment_of(at, "at"), state.known_rows(basket, "basket")
        lengths, ranked = rank_many(state.model, events.span(0, len(ids)), eligible, options, *occasion)
        owners = np.repeat(np.arange(len(ids)), lengths)
        ranks = np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners] + 1
        lists = pl.DataFrame(
            {"user": ids.gather(owners), "rank": ranks, "item": state.items.as_given(ranked.rows)}
            | {"score": ranked.scores, "rating": ranked.ratings, "sd": ranked.sds}
        )
        return to_pandas(lists) if state.is_pandas else lists

    def similar(
        self,
        item: Id,
        n: int = 10,
        candidates: Iterable[Id] | None = None,
        *,
        where: Conditions | None = None,
        exclude: Iterable[Id] | None = None,
        user: Id | None = None,
        diversity: float = 0.0,
    ) -> list[ScoredItem]:
        """Find the items that are most like one item: its substitutes.

        Args:
            item: One that the recommender knows.
            user: Move up what suits this user, and leave out what they disliked. The rest are as for `recommend`.

        Returns:
            The most similar first, as named tuples of `item` and a `score` from -1 to 1.

        Example:
            >>> sorted(entry.item for entry in model.similar("spade", n=2))
            ['gloves', 'seeds']
        """
        return self._related("similar", item, n, self._state.eligible(candidates, where, exclude), user, diversity)

    def together(
        self,
        item: Id,
        n: int = 10,
        candidates: Iterable[Id] | None = None,
        *,
        where: Conditions | None = None,
        exclude: Iterable[Id] | None = None,
        user: Id | None = None,
        diversity: float = 0.0,
    ) -> list[ScoredItem]:
        """Find the items that are in the same order or visit as one item more often than by chance: its complements.

        Args:
            item: One that the recommender knows. The other arguments are `similar`'s.

        Returns:
            The closest first, as named tuples of `item` and a `score` from 0 to 1. Where there are too few, similar
            items fill the list, with scores under 0.0001.

        Example:
            >>> sorted(entry.item for entry in model.together("teapot", n=2))
            ['cups', 'tea']
        """
        return self._related("together", item, n, self._state.eligible(candidates, where, exclude), user, diversity)

    def trending(
        self,
        n: int = 10,
        candidates: Iterable[Id] | None = None,
        *,
        where: Conditions | None = None,
        exclude: Iterable[Id] | None = None,
    ) -> list[ScoredItem]:
        """List what is popular at the end of the log, or in all of it if it has no timestamps.

        Args:
            n: The most entries. The other arguments are `recommend`'s.

        Returns:
            The most popular first, as named tuples of `item` and `score`, its share of the recent events. A user
            counts once for an item.

        Example:
            >>> [entry.item for entry in model.trending(n=1, where="price:>=28")]
            ['teapot']
        """
        shares, rows = self._state.model.trending(), np.flatnonzero(self._state.eligible(candidates, where, exclude))
        rows = rows[best_first(shares[rows], checked_count(n, "n"))]
        return self._scored(rows, shares[rows])

    def shelf(
        self,
        shelf: Mapping[str, Any],
        user: Id | None = None,
        *,
        item: Id | None = None,
        basket: Collection[Id] = (),
        history: Any = None,
        n: int | None = None,
        offset: int | None = None,
        where: Conditions = (),
        exclude: Iterable[Id] = (),
        at: Any = None,
    ) -> list[ScoredItem]:
        """Fill a shelf: a list of any kind, with a merchandiser's boosts, pins and caps.

        Args:
            shelf: Its `kind`, `options` and `rules`, as a server stores them and `mmfa shelves get` prints them.
            user: Who sees it. This and `history` are as for `recommend`.
            item: The page's item, around which `similar` and `together` are ranked. It is never offered itself.
            basket: `recommend` ranks what goes with these, and the two others do if there is no `item`.
            n: In place of the shelf's own, as is `offset`.
            where: More conditions, which must hold too.
            exclude: More items to leave out, such as those on the page's earlier shelves.
            at: As for `recommend`. It also decides which pins hold; for those, it is by default now.

        Returns:
            The entries in their order, as named tuples of `item` and `score`.

        Raises:
            InputError: If the shelf names an unknown kind, option, attribute or item.

        Example:
            >>> home = {"options": {"n": 2}, "rules": [{"pin": "spade", "position": 2}]}
            >>> [entry.item for entry in model.shelf(home, 100, exclude=["cups"])]
            ['tea', 'spade']
        """
        from mmfa_core.recommender.shelf import Occasion, Shelf  # loads pydantic, which nothing else here needs

        state, moment = self._state, moment_of(at, "at")
        changes = {name: value for name, value in (("n", n), ("offset", offset)) if value is not None}
        bound, in_basket = Shelf(state, shelf, changes), state.known_rows(basket, "basket")
        profile = state.profile(user, history, moment, basket if bound.is_personal else None)
        row, conditions = None if item is None else state.item_row(item), [where] if isinstance(where, str) else where
        occasion = Occasion(row, in_basket, state.known_rows(exclude, "exclude"), conditions, moment)
        return self._scored(*bound.fill(profile, occasion))

    def explain(
        self, user: Id | None, item: Id, history: Any = None, *, at: Any = None, basket: Iterable[Id] | None = None
    ) -> Explanation:
        """Say why an item has its score for a user.

        Args:
            user: As for `recommend`.
            item: One that `fit` or `add_items` was given.
            history: As for `recommend`, and so are `at` and `basket`.

        Returns:
            A named tuple. Each of its `signals` has a `name` and a `share`, with the user's `items` and the `words`
            behind it; the shares add up to the logarithm of the score. `because` gives what each of the user's items
            adds to the factors' `interest` and `rating`, and for an item with no events `side_information` gives
            what each of its facts adds.

        Example:
            >>> import math
            >>> explanation, (entry,) = model.explain(100, "tea"), model.recommend(100, candidates=["tea"])
            >>> math.isclose(sum(signal.share for signal in explanation.signals), math.log(entry.score), abs_tol=1e-3)
            True
            >>> explanation.because[0].name
            'teapot'
        """
        state = self._state
        row, ids = state.item_row(item), state.items.as_list
        profile = state.profile(user, history, moment_of(at, "at"), basket)
        (found,) = explain(state.model, profile, np.array([row]), [state.facts[row]])
        own = zip(profile.history.items[found.order].tolist(), found.entries[found.order].tolist(), strict=True)
        signals = [
            Signal(each.name, float(each.share), [(ids[other], float(part)) for other, part in each.items], each.words)
            for each in found.signals
        ]
        because = [Contribution(ids[other], *parts) for other, parts in own]
        return Explanation(
            ids[row], signals, because, [Contribution(name, *parts.tolist()) for name, parts in found.side]
        )

    def predict(self, users: Iterable[Id], items: Iterable[Id]) -> Prediction:
        """Predict the rating of each pair of a user and an item.

        Args:
            users: One for each pair. An unknown user is taken to be a typical one.
            items: One for each pair. An unknown item is taken to be a typical new one.

        Returns:
            A named tuple of two arrays: the `mean`, on the scale of the ratings, and its standard deviation `sd`.

        Example:
            >>> stars = pl.DataFrame({"user": [1, 1, 2, 2, 3], "item": [*"ababa"], "rating": [5, 1, 5, 2, 4]})
            >>> predicted = Recommender(factors=2).fit(stars).predict([3, 3], ["a", "b"])
            >>> bool(predicted.mean[0] > predicted.mean[1])
            True
        """
        state, model = self._state, self._state.model
        user_rows, rows = state.user_rows(users, "users"), state.items.rows_of(items, "items")
        if len(user_rows) != len(rows):
            raise InputError(f"predict takes pairs, but got {len(user_rows)} users and {len(rows)} items")
        asked, places = np.unique(user_rows, return_inverse=True)
        if (is_unknown := rows == UNKNOWN).any():
            rows[is_unknown] = len(state.items)
            model = model.with_items(np.array([len(state.items)]), [ItemFacts()])
        return model.predict(state.log.of(asked), places, rows)

    def add_items(self, items: Any) -> Self:
        """Add items, or change their facts, with no new fit. They count in the very next list.

        Args:
            items: A frame like that of `fit`. A known item keeps the facts for which the frame has no column.

        Returns:
            This recommender.

        Example:
            >>> model = model.add_items(pl.DataFrame({"item": ["strainer", "cups"], "price": [6, 9]}))
            >>> sorted(entry.item for entry in model.recommend(100, where="price:<=10"))
            ['cups', 'strainer', 'tea']
        """
        self._fitted = self._state.with_items(items)
        return self

    def evaluate(self, events: Any, items: Any = None, split: str = "time", *, users: Any = None, runs: int = 1) -> Any:
        """Measure these settings on held-out events, beside simple baselines, as `mmfa evaluate` does.

        It fits models of its own, so this recommender need not be fitted, and is left as it was.

        Args:
            events: As for `fit`, and so are `items` and `users`.
            split: What is held out. "time": the latest fifth of the log. "replay": the same, but the model is then told
                of it in order, as by `update`, and asked along the way. "last": each user's last event. Those three
                need timestamps. "warm": a random fifth of each item's users. "cold": a random fifth of the items.
            runs: How many of the random splits to average.

        Returns:
            A frame with a row for each `model`, "mmfa" first. It holds `ndcg` and `recall` at 10, `coverage`, and where
            there are ratings `mse` and `rated_recall`; a `_margin` is half a 95% interval. Where users came back to
            items, rows with `repeats` true follow, for lists that may offer those again.

        Example:
            >>> scores = Recommender(factors=4).evaluate(events, items, split="last")
            >>> scores["model"].to_list()
            ['mmfa', 'most_popular', 'trending', 'chance']
        """
        if not checked_count(runs, "runs"):
            raise InputError("runs must be at least 1")
        inputs = read_inputs(events, items, users, replace(self._settings, time=True))
        scores = as_frame(evaluate(inputs.events, inputs.facts, self._settings, split, runs))
        return to_pandas(scores) if is_pandas(events) else scores

    def save(self, path: File) -> None:
        """Write the model to one file, with the ids, the events and the facts that its lists need.

        The file is a zip of JSON and plain arrays, with no pickle. An older file at the path stays until it is whole.

        Args:
            path: Or a binary file that is open for writing.

        Example:
            >>> model.save("shop.mmfa")
        """
        save_state(self._state, path)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read what `save` wrote, in this release or an earlier one. No code in the file is run.

        Args:
            path: Or a binary file that is open for reading.

        Returns:
            A fitted recommender, which gives the lists that the saved one gave.

        Raises:
            InputError: If the file is damaged, of another kind, or from a newer release.

        Example:
            >>> model.save("shop.mmfa")
            >>> Recommender.load("shop.mmfa").recommend(100) == model.recommend(100)
            True
        """
        loaded = cls()
        loaded._fitted = load_state(path)
        loaded._settings = loaded._fitted.model.settings
        return loaded

    @property
    def attributes(self) -> dict[str, str]:
        """The family that each item attribute was given, by name; "ignore" for one that was left out.

        Example:
            >>> list(model.attributes)
            ['price']
        """
        return {use.name: use.family for use in self._state.model.summary.attributes}

    @property
    def _state(self) -> FittedState:
        if self._fitted is None:
            raise InputError("this Recommender has not been fitted: call fit first")
        return self._fitted

    def _related(
        self, relation: Relation, item: Id, n: int, eligible: Mask, user: Id | None, diversity: float
    ) -> list[ScoredItem]:
        state, rows = self._state, np.array([self._state.item_row(item)])
        profile = None if user is None else state.profile(user)
        eligible = eligible if profile is None else without_dislikes(profile, eligible, state.twins)
        ranking, diversity = related(state.model, relation, rows, profile), checked_share(diversity, "diversity")
        return self._scored(*rerank(state.model.factors, ranking, eligible, checked_count(n, "n"), diversity=diversity))

    def _scored(self, rows: Integers, scores: Floats) -> list[ScoredItem]:
        ids = self._state.items.as_list
        return [ScoredItem(ids[row], score) for row, score in zip(rows.tolist(), scores.tolist(), strict=True)]
