"""An experiment's results: each variant's sums, the intervals, and what they mean in one sentence."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from mmfa.shelves.variants import Experiment
from mmfa.store.shelves import definitions, experiments
from mmfa.store.shelves.participants import VariantSums, sum_variant
from mmfa.store.shelves.totals import REVENUE_UNITS
from mmfa_core.evaluation import (
    Difference,
    Outcomes,
    differences_from_control,
    has_sample_ratio_mismatch,
    winning_variant,
)

_USERS_WHO_SHOULD_CLICK = 200  # at one click in twenty users, so many make none once in 30,000 experiments
_NO_DIFFERENCE = dict.fromkeys(Difference._fields)


def list_experiments(connection: sa.Connection) -> list[dict[str, Any]]:
    """Without their results, the newest first."""
    return [_described(stored) for stored in experiments.all_experiments(connection)]


def experiment_results(connection: sa.Connection, name: str) -> dict[str, Any]:
    stored = experiments.get_experiment(connection, name)
    experiment = Experiment.model_validate_json(stored.definition)
    names, metric = list(experiment.variants), experiment.metric
    sums = [sum_variant(connection, stored.key, place, metric) for place in range(len(names))]
    outcomes = [_outcomes(each, metric) for each in sums]
    differences = differences_from_control(outcomes)
    winner = winning_variant(differences)

    variants = {
        name: _variant(share, own_sums, own_outcomes)
        for name, share, own_sums, own_outcomes in zip(names, stored.shares, sums, outcomes, strict=True)
    }
    for other, difference in zip(names[1:], differences, strict=True):
        variants[other]["difference"] = difference._asdict() if difference else _NO_DIFFERENCE
    return _described(stored) | {
        "variants": variants,
        "winner": None if winner is None else names[winner],
        "verdict": _verdict(experiment, outcomes, differences, is_running=stored.stopped_at is None),
        "warnings": [*_warnings_of_counts(experiment, sums), *_warnings_of_shelf(connection, stored)],
    }


def _described(stored: experiments.StoredExperiment) -> dict[str, Any]:
    definition = json.loads(stored.definition)
    return {
        "name": stored.name,
        "shelf": stored.shelf,
        "metric": definition["metric"],
        "status": "running" if stored.stopped_at is None else "stopped",
        "started_at": stored.started_at,
        "stopped_at": stored.stopped_at,
        "kept": stored.kept,
        "definition": definition,
    }


def _outcomes(sums: VariantSums, metric: str) -> Outcomes:
    unit = REVENUE_UNITS if metric == "revenue" else 1
    return Outcomes(sums.users, getattr(sums, metric) / unit, sums.metric_squares / unit**2)


def _variant(share: float, sums: VariantSums, outcomes: Outcomes) -> dict[str, Any]:
    counts = {name: getattr(sums, name) for name in ("users", "lists", "clicks", "purchases")}
    per_user = outcomes.mean if outcomes.users else None
    return {"share": share, **counts, "revenue": sums.revenue / REVENUE_UNITS, "per_user": per_user}


def _verdict(
    experiment: Experiment, outcomes: Sequence[Outcomes], differences: Sequence[Difference | None], *, is_running: bool
) -> str:
    """It compares the control with the variant that is furthest ahead, or least behind."""
    names, metric, winner = list(experiment.variants), experiment.metric, winning_variant(differences)
    undecided = "No clear difference yet" if is_running else "No clear difference"
    known = {place: difference for place, difference in enumerate(differences, 1) if difference}
    if not known:
        return f"{undecided}: there are too few users to compare."
    if not any(each.total for each in outcomes):
        return f"{undecided}: no variant has any {metric}."
    rival = winner or max(known, key=lambda place: known[place].estimate)
    estimate, low, high = known[rival]
    if winner is None:
        interval = f"from {_rounded(low, sign=True)} to {_rounded(high, sign=True)}"
        return f"{undecided}: against {names[0]!r}, {names[rival]!r} brings {interval} {metric} per user."
    loser = 0 if winner else rival
    least, most = sorted((abs(low), abs(high)))
    lead = f"{_rounded(abs(estimate))} more {metric} per user than {names[loser]!r}"
    rise = f", or {abs(estimate) / outcomes[loser].mean:.0%} more" if outcomes[loser].total else ""
    return f"{names[winner]!r} wins, with {lead} (between {_rounded(least)} and {_rounded(most)}){rise}."


def _rounded(number: float, *, sign: bool = False) -> str:
    """To three significant digits, with no exponent."""
    return np.format_float_positional(number, precision=3, fractional=False, trim="-", sign=sign)


def _warnings_of_counts(experiment: Experiment, sums: Sequence[VariantSums]) -> Iterator[str]:
    """Signs that the site's integration is broken."""
    users = [each.users for each in sums]
    if has_sample_ratio_mismatch(users, experiment.shares):
        sizes = ", ".join(f"{count:,} in {name!r}" for name, count in zip(experiment.variants, users, strict=True))
        yield (
            f"The numbers of users ({sizes}) do not fit the shares, so the comparison cannot be trusted. "
            "Check that the site asks for every user's list, and merges visitors, in the same way in all variants."
        )
    for name, each in zip(experiment.variants, sums, strict=True):
        if each.users >= _USERS_WHO_SHOULD_CLICK and not each.clicks:
            yield f"{name!r} has no clicks from {each.users:,} users. Check that its events carry the `list` id."
    if experiment.metric == "revenue" and any(each.purchases for each in sums) and not any(e.revenue for e in sums):
        yield "There are purchases, but no revenue. Check that purchase events carry `revenue`."


def _warnings_of_shelf(connection: sa.Connection, stored: experiments.StoredExperiment) -> Iterator[str]:
    if stored.stopped_at is None and definitions.get_definition(connection, stored.shelf) != stored.shelf_at_start:
        yield "The shelf has been changed since the start, so the results are of its earlier and later states together."
