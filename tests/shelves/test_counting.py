"""The stored totals follow from what happened, in whatever order it arrived."""

import random
from collections import defaultdict

import polars as pl
import pytest

from mmfa.datasets.transfer.importing import import_frames
from mmfa.retention import expire
from mmfa.shelves import counting
from mmfa.shelves.attribution import credit_clicks, net_purchases
from mmfa.shelves.reports import Period, shelf_report
from mmfa.shelves.results import experiment_results
from mmfa.shelves.variants import Experiment
from mmfa.store import tables
from mmfa.store.database import clock
from mmfa.store.log.events import Event, store_events
from mmfa.store.log.merging import merge_users
from mmfa.store.shelves import definitions, experiments
from mmfa.store.shelves.clicks import ShopEvent
from mmfa.store.shelves.lists import ServedList, new_list_id
from mmfa.store.tables import GUEST
from tests.support import count

DAY, ITEMS = 86_400, ["a", "b", "c"]
OWNERS = {"ann": "ann", "visitor-1": "ann", "visitor-2": "ann", "bob": "bob", "visitor-3": "visitor-3"}


@pytest.fixture
def start_time(database):
    """A midnight, 20 days ago, with a shelf and an experiment whose key is 1."""
    import_frames(database, items=pl.DataFrame({"item": ITEMS}))
    experiment = Experiment(shelf="home", metric="revenue", variants={"a": {}, "b": {}})
    with database.write() as connection:
        definitions.write_definition(connection, "home", "{}")
        experiments.add_experiment(connection, "launch", "home", experiment.as_json, experiment.shares, "{}")
        return (clock(connection) // DAY - 20) * DAY


def random_history(rng, start_time):
    def moment():
        return start_time + rng.uniform(0, 12 * DAY)

    users = list(OWNERS)
    lists = [
        ServedList(new_list_id(at), at, "home", rng.choice(users), rng.sample(ITEMS, 2), 1, 0)
        for at in [moment() for _ in range(25)]
    ]
    clicks = [
        Event(shown.user, rng.choice(ITEMS), "click", timestamp=shown.served_at + rng.uniform(1, 99), list=shown.id)
        for shown in rng.choices(lists, k=20)
    ]
    purchases = [
        Event(rng.choice(users), rng.choice(ITEMS), "purchase", timestamp=moment(), revenue=rng.randrange(1, 99))
        for _ in range(20)
    ]
    return lists, clicks, purchases


def arrive_in_any_order(database, rng, lists, events):
    merges = [(visitor, user) for visitor, user in OWNERS.items() if visitor != user]
    steps = [*lists, *events, *merges]
    rng.shuffle(steps)
    for step in steps:
        if isinstance(step, ServedList):
            counting.record_lists(database, [step])
        else:
            with database.change() as change:
                store_events(change, [step]) if isinstance(step, Event) else merge_users(change, *step)
        if rng.random() < 0.1:
            counting.catch_up(database)
    counting.catch_up(database)


def expected_total(lists, clicks, purchases, first, last):
    """The report's rules, said as plainly as they can be."""
    by_id = {shown.id: shown for shown in lists}
    clicks = [click for click in clicks if click.item in by_id[click.list].items]
    credited = defaultdict(list)
    for bought in purchases:
        own = [click for click in clicks if (OWNERS[click.user], click.item) == (OWNERS[bought.user], bought.item)]
        if in_window := [click for click in own if 0 <= bought.timestamp - click.timestamp <= 7 * DAY]:
            credited[max(in_window, key=lambda click: click.timestamp).list].append(bought.revenue)
    wanted = {shown.id for shown in lists if first <= shown.served_at < last + DAY}
    return {
        "lists": len(wanted),
        "users": len({OWNERS[by_id[each].user] for each in wanted}),
        "clicks": len({(click.list, click.item) for click in clicks if click.list in wanted}),
        "purchases": sum(len(credited[each]) for each in wanted),
        "revenue": sum(sum(credited[each]) for each in wanted),
    }


def test_totals_are_right_in_any_order_of_arrival_and_outlast_retention(database, start_time):
    rng = random.Random(database.dialect.is_embedded)
    lists, clicks, purchases = random_history(rng, start_time)
    arrive_in_any_order(database, rng, lists, clicks + purchases)
    counting.record_lists(database, lists[:1])  # a batch whose commit seemed to fail is sent again

    def figures():
        with database.read() as connection:
            periods = [Period.model_validate({"from": first, "until": last}) for first, last in spans]
            totals = [shelf_report(connection, "home", period)["total"] for period in periods]
            return totals, experiment_results(connection, "launch")["variants"]["a"]

    spans = [(start_time + a * DAY, start_time + b * DAY) for a, b in [(0, 12), (0, 0), (2, 5), (6, 7), (9, 12)]]
    totals, variant = before = figures()
    assert totals == [expected_total(lists, clicks, purchases, *span) for span in spans]
    assert totals[0]["purchases"] > 3
    first_list = {OWNERS[shown.user]: shown.served_at for shown in sorted(lists, reverse=True)}
    spent = [bought.revenue for bought in purchases if bought.timestamp >= first_list[OWNERS[bought.user]]]
    assert [variant[name] for name in ("users", "lists", "clicks")] == [3, 25, totals[0]["clicks"]]
    assert (variant["purchases"], variant["revenue"]) == (len(spent), sum(spent))

    for days, lists_left in ((14, range(1, 25)), (1, [0])):
        assert expire(database, days) > 0
        counting.catch_up(database)
        assert count(database, tables.recorded_lists) in lists_left
        assert figures() == before


def bought(time, quantity=None, revenue=None, order=None, user=1, kind="purchase"):
    return ShopEvent(user, 1, kind, float(time), quantity, revenue, order)


def returned(*details):
    return bought(*details, kind="return")


def clicked(time, list_id, user=1, order=None):
    return ShopEvent(user, 1, None, float(time), order=order, clicked_list=list_id)


@pytest.mark.parametrize(
    ("events", "credited"),
    [
        ([clicked(1, "x"), clicked(5, "y"), bought(3, 1, 10), bought(7, 1, 20)], {"x": (1, 10), "y": (1, 20)}),
        ([clicked(1, "x"), bought(101, 1, 10), bought(102, 1, 20), bought(-1, 1, 40)], {"x": (1, 10)}),
        ([clicked(1.6, "x"), bought(1, 1, 10)], {"x": (1, 10)}),  # stamped in whole seconds
        ([clicked(1, "x"), bought(2, 4, 40), returned(500, 1)], {"x": (1, 30)}),
        ([clicked(1, "x"), bought(2, 4, 40), bought(3, -4, -40)], {"x": (0, 0)}),
        ([clicked(1, "x"), bought(2, 1, 40), returned(3, None, 15)], {"x": (1, 25)}),
        ([clicked(1, "x"), bought(2, 1, 40), returned(3, 9, 999)], {"x": (0, 0)}),
        ([clicked(1, "x"), bought(2, 1, 10, "A"), bought(3, 1, 20, "B"), returned(4, 1, 10, "A")], {"x": (1, 20)}),
        ([returned(0, 1, 10), clicked(1, "x"), bought(2, 1, 10)], {"x": (1, 10)}),
        ([clicked(1, "x", GUEST, "A"), bought(2, 1, 10, "A", GUEST), bought(3, 1, 20, "B", GUEST)], {"x": (1, 10)}),
    ],
)
def test_a_purchase_goes_to_the_latest_click_in_the_window_less_its_returns(events, credited):
    found = credit_clicks(events, net_purchases(events), window_seconds=100)
    assert {click.list_id: (click.purchases, click.revenue / 10_000) for click in found} == credited
