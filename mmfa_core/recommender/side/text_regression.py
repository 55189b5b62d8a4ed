"""Text in the factors: a ridge regression, on TF-IDF and embeddings, of what the other side information leaves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mmfa_core.arrays import Floats, Integers
from mmfa_core.kernels.packed import add_outer
from mmfa_core.kernels.sparse import SparsePattern
from mmfa_core.ragged import starts_of
from mmfa_core.recommender.constants import WORD_RIDGE
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.vectors import Placement
from mmfa_core.recommender.side.cold_start import ColdRegression
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.recommender.side.text import TextReader, Texts
from mmfa_core.storable import storable

_STEPS = 5
_EVERY = 5  # one item in so many checks how far each factor's regression can be trusted


@storable("text_regression")
@dataclass(frozen=True)
class TextRegression:
    """Places a cold item where `base` does, moved by its text."""

    base: ColdRegression
    reader: TextReader
    weights: Floats  # (words + embedding's components, factors) float32

    @classmethod
    def fit(cls, base: ColdRegression, reader: TextReader, texts: Texts, residuals: Floats) -> Self:
        is_check = np.arange(len(residuals)) % _EVERY == _EVERY - 1
        checked, rest, words = np.flatnonzero(is_check), np.flatnonzero(~is_check), len(reader.vocabulary)
        weights = np.zeros((words + texts.encoded.shape[1], residuals.shape[1]), np.float32)
        _solve(_Design(texts.take(rest), words), residuals[rest], weights)
        predicted = _Design(texts.take(checked), words).times(weights)
        trust = np.sum(predicted * residuals[checked], axis=0) / (np.sum(predicted**2, axis=0) + 1e-12)
        _solve(_Design(texts, words), residuals, weights)
        return cls(base, reader, weights * np.clip(trust, 0, 1).astype(np.float32))

    @property
    def side(self) -> SideInformation:
        return self.base.side

    def place(self, items: Sequence[ItemFacts]) -> Placement:
        return self.moved(self.base.place(items), self.reader.read(items))

    def moved(self, placement: Placement, texts: Texts) -> Placement:
        means, moments, interest_factors, side_components = placement
        by_means, by_interest = self._shifts(texts)
        moments = np.tile(self.base.covariance, (len(means), 1))
        add_outer(moments, means := means + by_means)
        return Placement(means, moments, interest_factors + by_interest, side_components)

    def parts(self, item: ItemFacts) -> Iterator[tuple[str, Floats, Floats]]:
        yield from self.base.parts(item)
        by_means, by_interest = self._shifts(self.reader.read([item]))
        if by_interest.any():
            yield "text", by_means[0], by_interest[0]

    def _shifts(self, texts: Texts) -> tuple[Floats, Floats]:
        """Of the means, and of the interest factors. With ratings the latter are the first of the former."""
        shift = _Design(texts, len(self.reader.vocabulary)).times(self.weights)
        if self.base.for_ratings.shape[1] == 1:
            return np.zeros((len(shift), 1), np.float32), shift
        return shift, shift[:, : self.base.for_interest.shape[1]]


class _Design:
    """The items × (words, then components) matrix."""

    def __init__(self, texts: Texts, words: int) -> None:
        is_used = texts.weights > 0
        self._weights, self._encoded, self._words = texts.weights[is_used], texts.encoded, words
        used, picks = np.unique(texts.words[is_used], return_inverse=True)
        rows: Integers = np.arange(len(is_used), dtype=np.int32)
        self._pattern = SparsePattern(starts_of(is_used.sum(axis=1)), picks.astype(np.int32), used, rows)
        self._back, order = self._pattern.reversed()
        self._weights_back = self._weights[order]

    def times(self, weights: Floats) -> Floats:
        product = self._encoded @ weights[self._words :]
        self._pattern.add_sums(weights, product, self._weights)
        return product

    def transposed_times(self, values: Floats) -> Floats:
        product = np.zeros((self._words + self._encoded.shape[1], values.shape[1]), np.float32)
        self._back.add_sums(values, product, self._weights_back)
        product[self._words :] = self._encoded.T @ values
        return product

    def squares(self) -> Floats:
        """The diagonal of its Gram matrix."""
        words = np.bincount(self._pattern.sources[self._pattern.picks], self._weights**2, self._words)
        return np.append(words, np.sum(self._encoded**2, axis=0)).astype(np.float32)


def _solve(design: _Design, targets: Floats, weights: Floats) -> None:
    """Improve `weights` in place by preconditioned conjugate gradients, for all the factors side by side."""
    scale = 1 / (design.squares()[:, None] + np.float32(WORD_RIDGE))
    residual = design.transposed_times(targets - design.times(weights)) - WORD_RIDGE * weights
    direction = scale * residual
    left = np.einsum("wk,wk->k", residual, direction)
    for _ in range(_STEPS):
        curved = design.transposed_times(design.times(direction)) + WORD_RIDGE * direction
        length = left / (np.einsum("wk,wk->k", direction, curved) + 1e-30)
        weights += length * direction
        residual -= length * curved
        scaled, before = scale * residual, left
        left = np.einsum("wk,wk->k", residual, scaled)
        direction = scaled + left / (before + 1e-30) * direction
