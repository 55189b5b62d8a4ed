"""Experiments with simulated visitors, whose true behaviour is known. Seeded; it exits with 1 if a check fails.

The first table runs the statistics alone, on many experiments. The second sends one experiment at a time through a
database: recorded lists, events, attribution, and the answer that the API gives.
"""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.measuring import print_table
from mmfa.datasets.transfer.importing import import_frames
from mmfa.domain.assignment import assign_variant
from mmfa.serving.live import LiveModel
from mmfa.shelves import counting
from mmfa.shelves.definition import Shelf
from mmfa.shelves.editing import save_shelf
from mmfa.shelves.experiments import start_experiment
from mmfa.shelves.reports import Period, shelf_report
from mmfa.shelves.results import experiment_results
from mmfa.shelves.variants import Experiment
from mmfa.store.database import Database
from mmfa.store.log.events import Event, store_events
from mmfa.store.shelves.experiments import get_experiment
from mmfa.store.shelves.lists import ServedList, new_list_id
from mmfa_core.evaluation import Outcomes, differences_from_control, winning_variant

DAYS = 50  # with a look at the end of each
BUYERS = 0.05  # of the control's visitors
_MEAN_ORDER = 50.0
_BUYS_TODAY = 0.5  # the chance that one who will buy, and has not yet, does so on any day
_PARETO_SHAPE = 1.5  # under 2, so that the variance is infinite


class Scenario(NamedTuple):
    name: str
    lift: float = 0.0  # in the share of visitors who buy
    share: float = 0.5  # of the visitors who get the variant
    pareto: bool = False  # otherwise, orders are log-normal with a sigma of 1.5


class Tally(NamedTuple):
    """Shares of the experiments, but for the last."""

    names_a_winner: float  # at any look
    names_the_variant: float
    always_covers: float  # the interval holds the true difference at every look
    t_test_names_a_winner: float  # an ordinary 95% interval, looked at as often
    median_day: float  # on which a winner is first named


SCENARIOS = (
    Scenario("No difference"),
    Scenario("No difference, 10% in the variant", share=0.1),
    Scenario("No difference, Pareto orders", pareto=True),
    Scenario("50% more buyers", lift=0.5),
    Scenario("25% more buyers", lift=0.25),
    Scenario("50% more buyers, Pareto orders", lift=0.5, pareto=True),
)


def order_values(rng: np.random.Generator, count: int, pareto: bool = False) -> NDArray[np.float64]:
    if pareto:
        return _MEAN_ORDER * (_PARETO_SHAPE - 1) * rng.pareto(_PARETO_SHAPE, count)
    return rng.lognormal(math.log(_MEAN_ORDER) - 1.5**2 / 2, 1.5, count)


def daily_outcomes(
    rng: np.random.Generator, arrivals: NDArray[np.int64], buyers: float, pareto: bool
) -> list[Outcomes]:
    """One variant's sums as each look finds them. Some visitors buy days after they came."""
    came = np.arange(DAYS).repeat(rng.binomial(arrivals, buyers))
    bought, values = came + rng.geometric(_BUYS_TODAY, len(came)) - 1, order_values(rng, len(came), pareto)
    totals, squares = (np.bincount(bought, each, DAYS)[:DAYS].cumsum().tolist() for each in (values, values**2))
    return list(map(Outcomes, arrivals.cumsum().tolist(), totals, squares))


def true_differences(lift: float) -> NDArray[np.float64]:
    """In revenue per user at each look, by when the latest visitors have not all bought yet."""
    has_bought = 1 - (1 - _BUYS_TODAY) ** np.arange(1, DAYS + 1)
    return lift * BUYERS * _MEAN_ORDER * has_bought.cumsum() / np.arange(1, DAYS + 1)


def tally(scenario: Scenario, experiments: int, visitors_a_day: int, seed: int) -> Tally:
    rng, truths = np.random.default_rng(seed), true_differences(scenario.lift)
    first_days, variant_wins, covered, t_test_winners = [], 0, 0, 0
    for _ in range(experiments):
        treated = rng.binomial(visitors_a_day, scenario.share, DAYS)
        control = daily_outcomes(rng, visitors_a_day - treated, BUYERS, scenario.pareto)
        variant = daily_outcomes(rng, treated, BUYERS * (1 + scenario.lift), scenario.pareto)
        looks = [differences_from_control(pair) for pair in zip(control, variant, strict=True)]
        winners = [(day, place) for day, look in enumerate(looks, 1) if (place := winning_variant(look)) is not None]
        if winners:
            first_days.append(winners[0][0])
            variant_wins += winners[0][1]
        covered += all(
            found and found.low <= truth <= found.high for (found,), truth in zip(looks, truths, strict=True)
        )
        t_test_winners += any(map(_t_test_rejects, control, variant))
    shares = (count / experiments for count in (len(first_days), variant_wins, covered, t_test_winners))
    return Tally(*shares, float(np.median(first_days)) if first_days else math.nan)


def _t_test_rejects(control: Outcomes, variant: Outcomes) -> bool:
    standard_error = math.sqrt(control.variance / control.users + variant.variance / variant.users)
    return abs(variant.mean - control.mean) > 1.96 * standard_error


def visit(rng: np.random.Generator, shown: ServedList, adds_sales: bool) -> Iterator[Event]:
    """One in five came for a kettle. The variant's shelf turns them to its teapot, and may tempt as many others."""
    wants, price = rng.random(), float(rng.lognormal(3, 0.5))
    if shown.variant == 1 and wants < (0.4 if adds_sales else 0.2):
        yield Event(shown.user, "teapot", "click", timestamp=shown.served_at + 1, list=shown.id)
        yield Event(shown.user, "teapot", "purchase", timestamp=shown.served_at + 60, revenue=price)
    elif wants < 0.2:
        yield Event(shown.user, "kettle", "purchase", timestamp=shown.served_at + 60, revenue=price)


def through_the_database(visitors: int, adds_sales: bool, seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The shelf's report, and the results of its experiment against the site's own shelf."""
    rng, now = np.random.default_rng(seed), time.time()
    variants = {"old": {"external": True}, "new": {}}
    experiment = Experiment.model_validate({"shelf": "home", "metric": "revenue", "variants": variants})
    with tempfile.TemporaryDirectory() as folder, Database(f"{folder}/mmfa.db") as database:
        import_frames(database, items=pl.DataFrame({"item": ["kettle", "teapot"]}))
        save_shelf(live := LiveModel(database), "home", Shelf())
        start_experiment(live, "launch", experiment)
        with database.read() as connection:
            key = get_experiment(connection, "launch").key
        lists = []
        for user in map("visitor-{}".format, range(visitors)):
            place = assign_variant("launch", user, experiment.shares)
            lists.append(ServedList(new_list_id(now), now, "home", user, ["teapot"] if place else None, key, place))
        counting.record_lists(database, lists)
        with database.change() as change:
            store_events(change, [event for shown in lists for event in visit(rng, shown, adds_sales)])
        counting.catch_up(database)
        with database.read() as connection:
            return shelf_report(connection, "home", Period.model_validate({})), experiment_results(connection, "launch")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=1_000)
    parser.add_argument("--visitors", type=int, default=4_000, help="a day")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    tallies = {each: tally(each, arguments.experiments, arguments.visitors, arguments.seed) for each in SCENARIOS}
    header = "Names a winner", "Names the variant", "Always covers the truth", "A t-test names a winner", "Median day"
    print_table(("Simulated", *header), [(scenario.name, *found) for scenario, found in tallies.items()])

    moving, adding = (through_the_database(10_000, adds_sales, arguments.seed) for adds_sales in (False, True))
    print_table(
        ("Simulated shelf", "Credited revenue", "Verdict"),
        [
            (name, round(report["total"]["revenue"]), results["verdict"])
            for name, (report, results) in {"Moves sales": moving, "Adds sales": adding}.items()
        ],
    )

    planted = tallies[SCENARIOS[3]]
    checks = {
        "few false winners": all(found.names_a_winner <= 0.05 for each, found in tallies.items() if not each.lift),
        "the planted lift is found": planted.names_the_variant >= 0.95 and adding[1]["winner"] == "new",
        "its interval covers the truth": planted.always_covers >= 0.95,
        "moving sales does not win": moving[1]["winner"] is None and moving[0]["total"]["revenue"] > 0,
    }
    if failed := [name for name, holds in checks.items() if not holds]:
        sys.exit(f"Failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
