"""The words and labels that an item shares with the user's items, by TF-IDF."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers, Mask
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.dense import copy_rows
from mmfa_core.kernels.lanes import add, filled, load, multiply, store
from mmfa_core.kernels.prefetch import prefetch_row
from mmfa_core.kernels.select import strongest, zeros_to_borrow
from mmfa_core.kernels.sparse import group_order
from mmfa_core.recommender import constants
from mmfa_core.recommender.constants import POSTINGS_A_WORD, PROPOSING_WORDS
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.factors.vectors import with_rows
from mmfa_core.recommender.side.text import Texts
from mmfa_core.recommender.signals.links import Links, take_proposals
from mmfa_core.recommender.signals.low_ratings import has_low_ratings, lowness
from mmfa_core.recommender.signals.queries import HORIZONS, LIFETIME, Queries
from mmfa_core.recommender.signals.signal import Feature, Shape, Signal, at_each_horizon, by_horizon, no_proposals
from mmfa_core.storable import storable

_MOST_CHANGED = 1024  # of the items added or changed since the fit, so many are searched one by one

_FEATURES = (
    *at_each_horizon("cosine", (0.25, 0.25, 0.25, 1.5)),
    Feature("length", 0.0, Shape.FREE),
    Feature("likeness to the mean item", 0.0, Shape.FREE),
)
_SHUNNED = Feature("words of low-rated items alone", -6.0, Shape.FIXED, usual_top=0.6)
_CHANCE_LIKENESS = 0.15  # that a shared genre or one common word gives


@storable("words")
@dataclass(frozen=True)
class Words(Signal):
    """At each horizon, the cosine between an item's TF-IDF vector and the weighted sum of the user's items'.

    Two more columns put that in proportion: how much text the item has, and how like the mean item's it is. The last is
    the rule of `LowRatings` for a sequel that came too late to be a neighbour, but has the same words in its title.
    """

    words: Integers  # see `Texts`
    weights: Floats
    mean: Floats  # (vocabulary,) float32: the mean item's vector
    figures: Floats  # (items, 2) float32: the last two columns
    postings: Links  # from each word to the items in which it weighs most
    changed: Integers  # int32: rows that the postings do not know, or no longer describe
    first_horizon: int
    shuns_low_rated: bool = False

    name = "words"
    description = "Its title, text or labels have words in common with this user's items"

    @classmethod
    def fit(cls, texts: Texts, vocabulary: int, first_horizon: int, has_ratings: bool) -> Self:
        postings, unchanged = Links(*_postings(texts.words, texts.weights, vocabulary)), np.zeros(0, np.int32)
        sums = np.bincount(texts.words.ravel(), texts.weights.ravel(), vocabulary)
        mean = (sums / len(texts.words)).astype(np.float32)
        figures = _figures(texts, mean)
        return cls(texts.words, texts.weights, mean, figures, postings, unchanged, first_horizon, has_ratings)

    @property
    def features(self) -> tuple[Feature, ...]:
        return _FEATURES[self.first_horizon :] + (_SHUNNED,) * self.shuns_low_rated

    def propose(self, queries: Queries) -> list[Integers]:
        counts, vocabulary = constants.SHORTLIST, len(self.postings.starts) - 1
        # The newest rows are searched, not the latest edits, whose order a restarted worker cannot know.
        changed = self.changed[-_MOST_CHANGED:]
        proposals = no_proposals(queries, counts["words"]), no_proposals(queries, min(counts["new"], len(changed)))
        pairs, room = queries.interactions, zeros_to_borrow(vocabulary + len(self.words), np.float32)
        postings = self.postings.starts, self.postings.targets, self.postings.weights
        user = pairs.starts, pairs.items, queries.weights
        _propose(self.words, self.weights, *postings, changed, *user, room, *proposals)
        return list(proposals)

    def measure(self, queries: Queries, candidates: Candidates, into: Floats, column: int) -> None:
        pairs, profile = queries.interactions, zeros_to_borrow(HORIZONS * len(self.postings.starts), np.float32)
        user = pairs.starts, pairs.items, queries.weights, self.first_horizon
        _measure(self.words, self.weights, *user, *candidates, profile, into, column)
        copy_rows(self.figures, candidates.rows, into, column + HORIZONS - self.first_horizon)
        if self.shuns_low_rated and has_low_ratings(queries):
            user_items = pairs.starts, pairs.items, lowness(queries), pairs.strengths > 0
            shunned = _shunned(self.words, self.weights, *user_items, *candidates, profile)
            into[:, column + len(self.features) - 1] = np.maximum(shunned - _CHANCE_LIKENESS, 0)

    def sources(self, queries: Queries, rows: Integers) -> Floats:
        likeness = np.array([self.cosines(row, queries.interactions.items) for row in rows]).reshape(len(rows), -1)
        parts = by_horizon(self._item_weights(queries), likeness)
        parts[:, :, -1] = ~parts.any(axis=2)
        return parts

    def matches(self, queries: Queries, row: int) -> Floats:
        """For one user, (columns, the item's words): in proportion, what each word adds to a value."""
        items = queries.interactions.items
        shared = [np.sum(self.weights[items] * (self.words[items] == word), axis=1) for word in self.words[row]]
        return np.asarray((np.array(shared) @ self._item_weights(queries)).T * self.weights[row])

    def cosines(self, row: int, others: Integers) -> Floats:
        vector = np.bincount(self.words[row], self.weights[row], len(self.postings.starts)).astype(np.float32)
        return _products(self.words, self.weights, others, vector)

    def with_items(self, rows: Integers, texts: Texts) -> Self:
        changed = _sorted_union(self.changed, rows.astype(np.int32))
        words, weights = with_rows(self.words, rows, texts.words), with_rows(self.weights, rows, texts.weights)
        figures = with_rows(self.figures, rows, _figures(texts, self.mean))
        return replace(self, words=words, weights=weights, figures=figures, changed=changed)

    def without_items(self, rows: Integers) -> Self:
        return replace(self, changed=self.changed[~np.isin(self.changed, rows)])

    def _item_weights(self, queries: Queries) -> Floats:
        """(interactions, features): how much each of the user's items counts in each."""
        columns = [queries.weights[:, self.first_horizon :], np.zeros((len(queries.weights), self.figures.shape[1]))]
        return np.column_stack([*columns, lowness(queries)] if self.shuns_low_rated else columns)


def _sorted_union(ascending: Integers, more: Integers) -> Integers:
    """Only the end is sorted again, since `more` are mostly the newest rows."""
    first = np.searchsorted(ascending, more.min())
    return np.append(ascending[:first], np.union1d(ascending[first:], more))


def _figures(texts: Texts, mean: Floats) -> Floats:
    return np.column_stack([texts.lengths, np.vecdot(mean[texts.words], texts.weights)])


@kernel
def _postings(words: Integers, weights: Floats, vocabulary: int) -> tuple[Integers, Integers, Floats]:
    flat = weights.ravel()
    starts, order = group_order(np.where(flat > 0, words.ravel(), np.int32(vocabulary)), vocabulary + 1)
    kept_starts, kept = np.zeros(vocabulary + 1, np.int64), np.empty(starts[vocabulary], np.int32)
    for word in range(vocabulary):
        own, first = order[starts[word] : starts[word + 1]], kept_starts[word]
        kept_starts[word + 1] = last = first + strongest(flat[own], kept[first : first + POSTINGS_A_WORD])
        kept[first:last] = own[kept[first:last]]
    kept = kept[: kept_starts[-1]]
    return kept_starts, kept // np.int32(words.shape[1]), flat[kept]


@kernel
def _products(words: Integers, weights: Floats, rows: Integers, vector: Floats) -> Floats:
    products = np.zeros(len(rows), np.float32)
    for n, row in enumerate(rows):
        for k in range(words.shape[1]):
            products[n] += weights[row, k] * vector[np.uint32(words[row, k])]
    return products


@kernel
def _propose(
    words: Integers,
    weights: Floats,
    starts: Integers,
    postings: Integers,
    posting_weights: Floats,
    changed: Integers,
    user_starts: Integers,
    items: Integers,
    strengths: Floats,
    room: Floats,
    proposals: Integers,
    changed_proposals: Integers,
) -> None:
    """Search for the weightiest words of each user's profile, in which their latest items count more."""
    profile, sums, chosen = room[: len(starts) - 1], room[len(starts) - 1 :], np.empty(PROPOSING_WORDS, np.int32)
    touched = np.empty(PROPOSING_WORDS * POSTINGS_A_WORD + 1, np.int32)
    for user in range(len(proposals)):
        own = items[user_starts[user] : user_starts[user + 1]]
        used, count = np.empty(len(own) * words.shape[1] + 1, np.int32), 0
        for n, item in enumerate(own):
            prefetch_row(words, own, n)
            prefetch_row(weights, own, n)
            strength = strengths[user_starts[user] + n, 1] + strengths[user_starts[user] + n, LIFETIME]
            for k in range(words.shape[1] if strength > 0 else 0):
                if not weights[item, k]:
                    break
                used[count] = word = np.uint32(words[item, k])
                count += profile[word] == 0
                profile[word] += strength * weights[item, k]
        used, count = used[:count], 0
        for word in used[chosen[: strongest(profile[used], chosen)]]:
            for link in range(np.uint64(starts[word]), np.uint64(starts[word + 1])):
                touched[count] = target = np.uint32(postings[link])
                count += sums[target] == 0
                sums[target] += profile[word] * posting_weights[link]
        take_proposals(sums, touched[:count], own, proposals[user])
        if len(changed):
            sums[changed] = _products(words, weights, changed, profile)
            take_proposals(sums, changed, own, changed_proposals[user])
        profile[used] = 0


@kernel
def _measure(
    words: Integers,
    weights: Floats,
    user_starts: Integers,
    items: Integers,
    strengths: Floats,
    first_horizon: int,
    starts: Integers,
    rows: Integers,
    profile: Floats,
    into: Floats,
    column: int,
) -> None:
    lanes = np.zeros((2, HORIZONS), np.float32)
    zero = load(lanes, 0, HORIZONS)
    for user in range(len(starts) - 1):
        used = np.empty((user_starts[user + 1] - user_starts[user]) * words.shape[1], np.uint32)
        squares, count = zero, 0
        for entry in range(user_starts[user], user_starts[user + 1]):
            item, strength = items[entry], load(strengths, entry * HORIZONS, HORIZONS)
            prefetch_row(words, items, entry)
            prefetch_row(weights, items, entry)
            for k in range(words.shape[1]):
                if not weights[item, k]:
                    break
                used[count] = at = words[item, k] * HORIZONS
                before, more = load(profile, at, HORIZONS), multiply(strength, filled(zero, weights[item, k]))
                store(profile, at, add(before, more))
                squares, count = add(squares, multiply(more, add(before, add(before, more)))), count + 1
        store(lanes, HORIZONS, squares)
        scales = 1 / np.sqrt(np.maximum(lanes[1], np.float32(1e-6)))
        for n in range(starts[user], starts[user + 1]):
            row, total = rows[n], zero
            prefetch_row(words, rows, n)
            prefetch_row(weights, rows, n)
            for k in range(words.shape[1]):
                known = load(profile, words[row, k] * HORIZONS, HORIZONS)
                total = add(total, multiply(known, filled(zero, weights[row, k])))
            store(lanes, 0, total)
            for horizon in range(first_horizon, HORIZONS):
                into[n, column + horizon - first_horizon] = lanes[0, horizon] * scales[horizon]
        for at in used[:count]:
            store(profile, at, zero)


@kernel
def _shunned(
    words: Integers,
    weights: Floats,
    user_starts: Integers,
    items: Integers,
    lowness: Floats,
    is_wanted: Mask,
    starts: Integers,
    rows: Integers,
    profile: Floats,
) -> Floats:
    """Each candidate's product with the words that only its user's low-rated items have. `profile` is borrowed."""
    products = np.zeros(len(rows), np.float32)
    for user in range(len(starts) - 1):
        own, asked = range(user_starts[user], user_starts[user + 1]), slice(starts[user], starts[user + 1])
        for entry in own:
            if lowness[entry]:
                for k, word in enumerate(words[items[entry]]):
                    profile[word] = max(profile[word], lowness[entry] * weights[items[entry], k])
        for entry in own:
            if is_wanted[entry] and not lowness[entry]:
                profile[words[items[entry]][weights[items[entry]] != 0]] = 0
        products[asked] = _products(words, weights, rows[asked], profile)
        for entry in own:
            for word in words[items[entry]]:
                profile[word] = 0
    return products
