"""The parts of the paper's Algorithm 1 that concern side information."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmfa_core.arrays import Array, Floats
from mmfa_core.engine.latents import Latents, paper_latents
from mmfa_core.engine.loop import Block, infer
from mmfa_core.engine.modality import Modality
from mmfa_core.kernels.packed import outer
from mmfa_core.modalities.gaussian import Gaussian
from mmfa_core.modalities.linear import LinearModality
from mmfa_core.modalities.prior import Ridge
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.recommender.factors.vectors import Placement
from mmfa_core.recommender.side.information import SideInformation
from mmfa_core.storable import storable

PAPER_RIDGE = 1e-6
_INVERSION_ROUNDS = 20


def random_latents(rows: int, factors: int, seed: int) -> Floats:
    """(rows, factors + 1), with the intercept's coordinate at 0."""
    return np.pad(np.random.default_rng(seed).standard_normal((rows, factors), np.float32), ((0, 0), (1, 0)))


def paper_side_modalities(side: SideInformation, data: Sequence[Array], size: int) -> list[LinearModality]:
    modalities = side.modalities(data, size)
    for modality in modalities:
        if isinstance(modality, Gaussian):
            modality.as_in_paper()
    return modalities


@storable("side_inversion")
@dataclass(frozen=True)
class SideInversion:
    """A cold item's scores by the training update, c = H⁻¹ρ, from its side modalities alone."""

    side: SideInformation
    modalities: list[LinearModality]
    factors: int

    def place(self, items: Sequence[ItemFacts]) -> Placement:
        zeros = np.zeros((len(items), self.factors + 1))
        block = Block([None, *self.side.data(items)], Latents(zeros, outer(zeros)))
        modalities: list[Modality[Any]] = [Ridge(PAPER_RIDGE), *self.modalities]
        for _ in range(_INVERSION_ROUNDS):
            block.latents = infer(modalities, block, paper_latents)
        interest_factors = np.ones((len(items), 1), np.float32)
        return Placement(block.latents.mean, block.latents.moments, interest_factors, interest_factors[:, :0])

    def parts(self, item: ItemFacts) -> Iterator[tuple[str, Floats, Floats]]:
        """The inversion is not linear, so it is one term."""
        yield "side information", self.place([item]).means[0], np.zeros(1)
