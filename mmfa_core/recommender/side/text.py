"""Items' titles, free text and labels as TF-IDF vectors and, with a sentence encoder, as embeddings too."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, repeat
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from mmfa_core.arrays import Floats, Integers
from mmfa_core.errors import InputError
from mmfa_core.kernels.compiled import kernel
from mmfa_core.kernels.select import strongest
from mmfa_core.recommender.constants import (
    ENCODED_COMPONENTS,
    FEWEST_LABELS_AS_WORDS,
    IDF_POWER,
    MOST_WORDS,
    MOST_WORDS_AN_ITEM,
    TITLE_WEIGHT,
)
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.side.attributes import TEXT, AttributeUse
from mmfa_core.recommender.side.encoders import labels_of
from mmfa_core.recommender.side.sentence_encoder import EncoderVersion, encoder_as_fitted, encoder_to_fit
from mmfa_core.recommender.side.words import without_markup, words_of
from mmfa_core.storable import storable

_LEAST_WIDTH = 12

log = logging.getLogger("mmfa")


class Texts(NamedTuple):
    """Some items' text. Each has a row of one width, so that a changed title overwrites it in place."""

    words: Integers  # (items, width) int32: places in the vocabulary, the weightiest first
    weights: Floats  # (items, width) float32: TF-IDF, of unit length; 0 in the places that are not used
    encoded: Floats  # (items, components) float32, of unit length; no columns without an encoder
    lengths: Floats  # (items,) float32: of the TF-IDF vectors, before they were scaled

    def take(self, rows: Integers) -> Texts:
        return Texts(*(table[rows] for table in self))


@storable("text_reader")
@dataclass(frozen=True)
class TextReader:
    free_text: list[str]  # the attributes that are read beside the title
    labelled: list[str]  # the attributes each of whose labels counts as one word
    vocabulary: list[str]
    idf: Floats
    width: int
    encoder: str | None
    centre: Floats  # (encoder's width,)
    axes: Floats  # (encoder's width, components): the embeddings' principal axes
    encoder_version: EncoderVersion | None = None

    @classmethod
    def fit(
        cls,
        items: Sequence[ItemFacts],
        attributes: Sequence[AttributeUse],
        encoder: str | None,
        on_progress: Callable[[float], None],
    ) -> tuple[Self, Texts]:
        """The reader, and what it makes of these items."""
        free_text = [use.name for use in attributes if use.family == TEXT]
        labelled = [use.name for use in attributes if use.family in ("tags", "categorical")]
        reader = cls(free_text, labelled, [], np.zeros(0), 0, encoder, np.zeros(0), np.zeros((0, 0)))
        places: dict[str, int] = defaultdict(count().__next__)
        counts = reader._counts(items, lambda words: list(map(places.__getitem__, words)))
        names, frequencies = list(places), np.bincount(counts.indices, minlength=len(places))
        by_name = np.array(sorted(range(len(names)), key=names.__getitem__), int)
        kept = by_name[np.argsort(-frequencies[by_name], kind="stable")[:MOST_WORDS]]
        counts = counts[:, kept]
        counts.sort_indices()
        longest = np.quantile(np.diff(counts.indptr), 0.98) if len(items) else 0
        reader = replace(
            reader,
            vocabulary=[names[place] for place in kept],
            idf=(np.log((len(items) + 1) / frequencies[kept]) ** IDF_POWER).astype(np.float32),
            width=int(np.clip(longest, _LEAST_WIDTH, MOST_WORDS_AN_ITEM)) if len(kept) else 0,
        )
        embedded = np.zeros((len(items), 0), np.float32)
        if encoder is not None:
            loaded = encoder_to_fit(encoder)
            embedded = loaded.embed([reader._sentence(item) for item in items], on_progress)
            centre = embedded.sum(axis=0) / max(embedded.any(axis=1).sum(), 1)
            centred = (embedded - centre) * embedded.any(axis=1, keepdims=True)
            axes = np.linalg.eigh(centred.T @ centred)[1][:, -ENCODED_COMPONENTS:]
            reader = replace(reader, centre=centre.astype(np.float32), axes=axes.astype(np.float32))
            reader = replace(reader, encoder_version=loaded.version)
        return reader, reader._texts(counts, embedded)

    def read(self, items: Sequence[ItemFacts]) -> Texts:
        """Words that the fit never saw are passed over. So is an encoder that has changed or cannot be loaded."""
        counts = self._counts(items, lambda words: [self._places.get(word, len(self.idf)) for word in words])
        embedded = np.zeros((len(items), len(self.centre)), np.float32)
        if self.encoder is not None:
            try:
                encoder = encoder_as_fitted(self.encoder, self.encoder_version, len(self.centre))
                embedded = encoder.embed([self._sentence(item) for item in items])
            except InputError as error:
                log.warning("items are placed by their words alone: %s", error)
        counts.resize(len(items), len(self.idf))
        return self._texts(counts, embedded)

    @property
    def says_more_than_factors(self) -> bool:
        """Whether there is any text, or more labels than a regression of the factors on them can hold."""
        return len(self.vocabulary) >= FEWEST_LABELS_AS_WORDS or any(": " not in word for word in self.vocabulary)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {word: place for place, word in enumerate(self.vocabulary)}

    def _counts(self, items: Sequence[ItemFacts], number: Callable[[list[str]], list[int]]) -> csr_array:
        columns: list[int] = []
        weights: list[float] = []
        starts = [0]
        for item in items:
            title, rest = words_of(item.title) if item.title else [], self._other_words(item)
            columns += number(title + rest)
            weights += [*repeat(TITLE_WEIGHT, len(title)), *repeat(1.0, len(rest))]
            starts.append(len(columns))
        places = np.array(columns, np.int32)
        counts = csr_array((np.array(weights, np.float32), places, starts), (len(items), places.max(initial=0) + 1))
        counts.sum_duplicates()
        return counts

    def _other_words(self, item: ItemFacts) -> list[str]:
        words = [f"genres: {genre.casefold()}" for genre in item.genres]
        for name in self.free_text:
            words += words_of(" ".join(labels_of(item.attributes.get(name))))
        for name in self.labelled:
            words += [f"{name}: {label.casefold()}" for label in labels_of(item.attributes.get(name))]
        return words

    def _sentence(self, item: ItemFacts) -> str:
        texts = labels_of([item.title, *(item.attributes.get(name) for name in self.free_text)])
        return without_markup(". ".join(texts))

    def _texts(self, counts: csr_array, embedded: Floats) -> Texts:
        weights = ((1 + np.log(counts.data)) * self.idf[counts.indices]).astype(np.float32)
        encoded = ((embedded - self.centre) * embedded.any(axis=1, keepdims=True)) @ self.axes
        encoded /= np.linalg.norm(encoded, axis=1, keepdims=True) + 1e-12
        starts, words = counts.indptr.astype(np.int64), counts.indices.astype(np.int32)
        words, weights = _weightiest(starts, words, weights, self.width)
        lengths = np.linalg.norm(weights, axis=1)
        return Texts(words, weights / (lengths[:, None] + np.float32(1e-12)), encoded.astype(np.float32), lengths)


@kernel
def _weightiest(starts: Integers, words: Integers, weights: Floats, width: int) -> tuple[Integers, Floats]:
    kept_words, kept = np.zeros((len(starts) - 1, width), np.int32), np.zeros((len(starts) - 1, width), np.float32)
    chosen = np.empty(width, np.int32)
    for item in range(len(kept)):
        for place in range(strongest(weights[starts[item] : starts[item + 1]], chosen)):
            entry = starts[item] + chosen[place]
            kept_words[item, place], kept[item, place] = words[entry], weights[entry]
    return kept_words, kept
