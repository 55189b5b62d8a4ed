"""All of the items' side information, as the model reads it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, hstack

from mmfa_core.arrays import Array, Floats, Integers
from mmfa_core.column_names import IGNORE
from mmfa_core.modalities.linear import LinearModality
from mmfa_core.recommender.constants import RELATED_DAMPING, RELATED_MARGIN
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.side.attributes import TEXT, AttributeUse
from mmfa_core.recommender.side.encoders import MOST_LABELS, Age, Embedding, Encoder, Labels, Number, labels_of
from mmfa_core.storable import storable

GENRES, RELEASE_DATE = "genres", "release_date"
_LABELS_IN_ALL = 2_000  # the regressions cost the cube of this


@storable("side_column")
@dataclass(frozen=True)
class SideColumn:
    name: str
    is_attribute: bool
    encoder: Encoder

    def values(self, items: Sequence[ItemFacts]) -> list[Any]:
        return _values(items, self.name, self.is_attribute)


@storable("side_information")
@dataclass(frozen=True)
class SideInformation:
    columns: list[SideColumn]

    @classmethod
    def fit(cls, items: Sequence[ItemFacts], attributes: Sequence[AttributeUse]) -> Self:
        """From the items that have feedback."""
        columns = [SideColumn(GENRES, False, Labels.fit(_values(items, GENRES, False), fewest=1))]
        if any(item.release_year is not None for item in items):
            columns.append(SideColumn(RELEASE_DATE, False, Age.fit(_values(items, RELEASE_DATE, False))))
        label_columns = sum(use.family in ("tags", "categorical") for use in attributes)
        most_labels = min(MOST_LABELS, _LABELS_IN_ALL // max(label_columns, 1))
        for use in attributes:
            if use.family not in (IGNORE, TEXT):
                encoder = _fit_encoder(use.family, _values(items, use.name, True), most_labels)
                columns.append(SideColumn(use.name, True, encoder))
        return cls([column for column in columns if column.encoder.width])

    @property
    def groups(self) -> Integers:
        """(features,): 0 for the constant, then each feature's column, counted from 1."""
        return np.repeat(np.arange(len(self.columns) + 1), [1, *(column.encoder.width for column in self.columns)])

    def features(self, items: Sequence[ItemFacts]) -> csr_array:
        blocks = [column.encoder.features(column.values(items)) for column in self.columns]
        return csr_array(hstack([csr_array(np.ones((len(items), 1))), *blocks], format="csr"))

    def data(self, items: Sequence[ItemFacts]) -> list[Array]:
        return [column.encoder.data(column.values(items)) for column in self.columns]

    def modalities(self, data: Sequence[Array], size: int) -> list[LinearModality]:
        return [column.encoder.modality(cells, size) for column, cells in zip(self.columns, data, strict=True)]

    def are_related(self, latents: Floats, features: csr_array) -> list[bool]:
        """For each column, whether it explains clearly more of the factors than chance would."""
        related, groups = [], self.groups
        latents = (latents - latents.mean(axis=0)) / (latents.std(axis=0) + 1e-12)
        for group in range(1, len(self.columns) + 1):
            own = features[:, np.flatnonzero(groups == group)]
            mean = own.mean(axis=0)
            strengths, axes = np.linalg.eigh((own.T @ own).toarray() - len(latents) * np.outer(mean, mean))
            explained = (axes.T @ (own.T @ latents)) ** 2 / (strengths[:, None] + RELATED_DAMPING)
            related.append(
                bool(explained.mean(axis=1).sum() > RELATED_MARGIN * np.sum(strengths / (strengths + RELATED_DAMPING)))
            )
        return related

    def kernel_projection(self, most_genres: int, age_weight: float) -> Floats:
        """(features, dimensions): picks out the commonest genres' flags, and the standardised log age."""
        groups, blocks = self.groups, []
        for group, column in enumerate(self.columns, 1):
            encoder, places = column.encoder, np.flatnonzero(groups == group)
            if isinstance(encoder, Age):
                blocks.append(np.zeros((len(groups), 1)))
                blocks[-1][places, 0] = age_weight * encoder.knots
            elif not column.is_attribute:
                blocks.append(np.arange(len(groups))[:, None] == places[:most_genres])
        return np.hstack([np.zeros((len(groups), 1)), *blocks])

    def terms(self, item: ItemFacts, features: csr_array) -> list[tuple[str, Integers]]:
        """The features that the item has, under names for people: one for each label, one for any other column."""
        groups, terms = self.groups, []
        for group, column in enumerate(self.columns, 1):
            places = np.flatnonzero(groups == group)
            if isinstance(column.encoder, Labels):
                known = column.encoder.places
                labels = {label.casefold(): label for label in labels_of(column.values([item])[0])}
                terms += [(f"{column.name}: {labels[key]}", places[[known[key]]]) for key in labels if key in known]
            elif np.isin(places, features.indices).any():
                terms.append((column.name, places))
        return terms

    def unlearned(self, items: Sequence[ItemFacts]) -> list[dict[str, list[str]]]:
        """For each item, the genres, and the names of the attributes, that the model can make nothing of yet."""
        genres: dict[str, int] = {}
        is_understood = {}
        for column in self.columns:
            if column.is_attribute:
                is_understood[column.name] = np.diff(column.encoder.features(column.values(items)).indptr) > 0
            elif isinstance(column.encoder, Labels):
                genres = column.encoder.places
        return [
            {
                "genres": [genre for genre in labels_of(item.genres) if genre.casefold() not in genres],
                "attributes": [
                    name for name in item.attributes if name not in is_understood or not is_understood[name][n]
                ],
            }
            for n, item in enumerate(items)
        ]


def _values(items: Sequence[ItemFacts], name: str, is_attribute: bool) -> list[Any]:
    if is_attribute:
        return [item.attributes.get(name) for item in items]
    return [item.genres if name == GENRES else item.release_year for item in items]


def _fit_encoder(family: str, values: list[Any], most_labels: int) -> Encoder:
    if family in ("gaussian", "poisson"):
        return Number.fit(values, is_count=family == "poisson")
    if family == "embedding":
        return Embedding.fit(values)
    return Labels.fit(values, single=family == "categorical", most=most_labels)
