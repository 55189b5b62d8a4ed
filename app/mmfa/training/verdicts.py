"""What is said of a new version: how it compares with the active one, and why it is not activated."""

from __future__ import annotations

from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from mmfa.store.models import versions
from mmfa.training.options import JobOptions
from mmfa_core.arrays import Floats
from mmfa_core.evaluation import paired_difference

Verdict = Literal["better", "worse", "no_clear_difference", "not_compared"]
Reason = Literal["asked", "rollback", "worse", "no_blend"]

_WORDS = {"better": "Better than", "worse": "Worse than", "no_clear_difference": "No clear difference from"}


class Comparison(BaseModel):
    """A version beside the one that was active at its training, on the same questions."""

    against: int = Field(description="The version that was active")
    verdict: Verdict
    summary: str = Field(description="All of this in a sentence")
    questions: int = Field(0, description="One for each user who was asked")
    ndcg: float | None = Field(None, description="NDCG@10")
    active_ndcg: float | None = None
    difference: dict[str, float] | None = Field(None, description="`estimate`, and `low` and `high` of a 95% interval")


class NotActivated(BaseModel):
    reason: Reason
    summary: str = Field(description="The reason in a sentence")


def compared(against: int, scores: Floats, active_scores: Floats) -> dict[str, Any]:
    difference = paired_difference(scores, active_scores)
    verdict: Verdict = "better" if difference.low > 0 else "worse" if difference.high < 0 else "no_clear_difference"
    ndcg, active_ndcg = float(scores.mean()), float(active_scores.mean())
    summary = (
        f"{_WORDS[verdict]} version {against}: NDCG@10 is {ndcg:.3f} against {active_ndcg:.3f} on the same "
        f"{len(scores):,} questions ({difference.estimate:+.3f}, 95% interval {difference.low:+.3f} to "
        f"{difference.high:+.3f})."
    )
    return Comparison(
        against=against,
        verdict=verdict,
        summary=summary,
        questions=len(scores),
        ndcg=ndcg,
        active_ndcg=active_ndcg,
        difference=difference._asdict(),
    ).model_dump()


def not_compared(against: int, cause: str) -> dict[str, Any]:
    summary = f"Not compared with version {against}: {cause}."
    return Comparison(against=against, verdict="not_compared", summary=summary).model_dump()


def why_not_activated(connection: sa.Connection, options: JobOptions, new: dict[str, Any]) -> NotActivated | None:
    """None if the version that `new` describes is to be activated. Only a schedule's is ever held back unasked."""
    if not options.activate:
        return NotActivated(reason="asked", summary="It was only to be stored.")
    active = next((version for version in versions.list_versions(connection) if version["active"]), None)
    if not options.scheduled or active is None:
        return None
    if (left := versions.rolled_back_from(connection)) is not None:
        summary = (
            f"Version {left} was rolled back, and a schedule does not end a rollback. To end it, activate the newest "
            "version, or train by hand."
        )
        return NotActivated(reason="rollback", summary=summary)
    if new["comparison"] and new["comparison"]["verdict"] == "worse":
        return NotActivated(reason="worse", summary=f"It is clearly worse than version {new['comparison']['against']}.")
    if _has_learned_blend(active) and not _has_learned_blend(new):
        summary = f"It could not learn a blend, where version {active['version']} did."
        return NotActivated(reason="no_blend", summary=summary)
    return None


def _has_learned_blend(version: dict[str, Any]) -> bool:
    return bool(version.get("blend") and version["blend"]["learned"])
