"""What the engine asks of a modality."""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias, TypeVar

from mmfa_core.engine.latents import Evidence, Latents

Data_contra = TypeVar("Data_contra", contravariant=True)

Statistics: TypeAlias = dict[str, Any]  # numbers and arrays that add up over blocks of rows


class Modality(Protocol[Data_contra]):
    """One likelihood and its loadings. It holds no rows, so it can be sent to wherever the rows are.

    The prior on the latent factors is a modality too, one that has no data.
    """

    def add_evidence(self, data: Data_contra, latents: Latents, evidence: Evidence) -> None:
        """Add this modality's precision and shift for a block of rows, expanding any bound around `latents`."""

    def statistics(self, data: Data_contra, latents: Latents) -> Statistics:
        """What `update` needs from a block, and under "log_likelihood" the block's expected log-likelihood."""

    def update(self, statistics: Statistics) -> None:
        """Refit the loadings from the statistics of all blocks."""

    def divergence(self) -> float:
        """The KL divergence of the loadings' posterior from their prior."""
