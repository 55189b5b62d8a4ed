"""The items' side information, read once for every stage of a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

from scipy.sparse import csr_array

from mmfa_core.arrays import Mask
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.settings import Settings
from mmfa_core.recommender.side.attributes import AttributeUse, describe_attributes
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.recommender.side.text import TextReader, Texts


@dataclass(frozen=True)
class EncodedCatalogue:
    facts: Sequence[ItemFacts]
    attributes: list[AttributeUse]
    side: SideInformation
    features: csr_array  # (items, features)
    reader: TextReader
    texts: Texts

    @classmethod
    def of(
        cls,
        items: Sequence[ItemFacts],
        is_warm: Mask,
        settings: Settings,
        on_progress: Callable[[float], None] = lambda share: None,
    ) -> Self:
        """Families and labels are learned from the warm items, and the vocabulary from all."""
        warm = list(compress(items, is_warm))
        attributes = describe_attributes(warm, settings.attributes)
        side = SideInformation.fit(warm, attributes)
        reader, texts = TextReader.fit(items, attributes, settings.encoder, on_progress)
        return cls(items, attributes, side, side.features(items), reader, texts)

    def __len__(self) -> int:
        return len(self.facts)
