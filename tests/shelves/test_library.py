"""Rules and approximate lists through `Recommender`, on a synthetic shop with more items than a filter scores whole."""

import itertools
from collections import Counter
from datetime import date

import numpy as np
import polars as pl
import pytest

from mmfa import InputError, Recommender
from mmfa_core.recommender.ranking import order

ITEMS, AISLES = 4000, 20


@pytest.fixture(scope="module")
def model():
    rng, users = np.random.default_rng(0), np.arange(800).repeat(15)
    aisles = np.where(rng.random(len(users)) < 0.8, users % AISLES, rng.integers(0, AISLES, len(users)))
    bought = (rng.random(len(users)) ** 3 * (ITEMS // AISLES)).astype(int) * AISLES + aisles
    events = pl.DataFrame({"user": users, "item": bought, "timestamp": rng.integers(1.6e9, 1.7e9, len(users))})
    number = pl.col("item")
    items = pl.DataFrame({"item": range(ITEMS)}).with_columns(aisle=number % AISLES, brand=number % 7, code=number)
    return Recommender(8, attributes={"code": "ignore"}).fit(events, items)


def numbers(entries):
    return [int(entry.item) for entry in entries]


def by_hand(scores, boost, cheap, most, pin, count):
    """The rules applied to every item's score."""
    boosted = sorted(scores, key=lambda item: -scores[item] * (boost if item < cheap else 1))
    is_pinned = pin in scores
    chosen, used = [], Counter([pin % 7] * is_pinned)
    for item in boosted:
        if item != pin and used[item % 7] < most:
            used[item % 7] += 1
            chosen.append(item)
    return [*chosen[:2], *[pin] * is_pinned, *chosen[2:]][:count]


@pytest.mark.parametrize("seed", range(12))
def test_exact_rules_give_what_scoring_every_item_would(model, seed):
    rng = np.random.default_rng(seed)
    boost, cheap, most, pin = [0.01, 3, 5000][seed % 3], *rng.integers(1, [ITEMS, 5, ITEMS]).tolist()
    rules = [
        {"boost": boost, "where": f"code:<{cheap}"},
        {"at_most": most, "per": "brand"},
        {"pin": pin, "position": 3},
    ]
    where, repeats = [f"aisle:>={rng.integers(AISLES)}"], seed % 2 == 0
    scores = {int(entry.item): entry.score for entry in model.recommend(seed, ITEMS, where=where, repeats=repeats)}
    shelf = {"options": {"n": 20, "where": where, "repeats": repeats, "approximate": False}, "rules": rules}
    assert numbers(model.shelf(shelf, seed)) == by_hand(scores, boost, cheap, most, pin, 20)


@pytest.mark.parametrize("rules", [[], [{"boost": 9, "where": "brand:<3"}, {"at_most": 400, "per": "brand"}]], ids=len)
@pytest.mark.parametrize("more", [{}, {"repeats": True}, {"diversity": 0.3}, {"cold_slots": 12}], ids=str)
def test_approximate_pages_join_into_all_that_passes(model, rules, more):
    shelf = {"options": {"where": ["aisle:>=10"], **more}, "rules": rules}
    whole = numbers(model.shelf(shelf, 3, n=ITEMS))
    assert sorted(whole) == sorted(numbers(model.recommend(3, ITEMS, where="aisle:>=10", repeats="repeats" in more)))
    edges = [0, 1, 10, 150, 700, ITEMS]
    pages = [model.shelf(shelf, 3, offset=first, n=last - first) for first, last in itertools.pairwise(edges)]
    assert numbers(itertools.chain(*pages)) == whole


def test_an_approximate_list_scores_few_items_and_keeps_most_of_the_exact_one(model, monkeypatch):
    scored, measure = Counter(), order.measure

    def counting(signals, queries, candidates):
        scored[approximate] += len(candidates.rows)
        return measure(signals, queries, candidates)

    monkeypatch.setattr(order, "measure", counting)
    lists = {}
    for approximate in (False, True):
        found = model.recommend_many(range(0, 800, AISLES), where="code:>=1000", n=100, approximate=approximate)
        lists[approximate] = set(found.filter(pl.col("rank") <= 10).select("user", "item").rows())
    assert scored[True] < scored[False] / 2
    assert len(lists[True] & lists[False]) > 0.9 * len(lists[False])


def test_a_boost_lifts_an_item_that_nothing_proposes(model):
    last = numbers(model.recommend(0, ITEMS))[-1]
    rules = [{"boost": 1e6, "where": f"code:{last}"}] * 2
    assert numbers(model.shelf({"rules": rules}, 0)) == [last, *numbers(model.recommend(0, 9))]


def test_a_pin_holds_from_its_first_moment_until_its_last(model):
    shelf = {"kind": "trending", "rules": [{"pin": 3999, "from": date(2027, 3, 1), "until": "2027-03-08"}]}
    moments = ["2027-02-28T23:59:59", date(2027, 3, 1), "2027-03-07T23:59:59", "2027-03-08"]
    assert [model.shelf(shelf, at=at)[0].item == "3999" for at in moments] == [False, True, True, False]


def test_a_bad_shelf_is_refused_with_its_cause(model):
    refusals = [
        ("home", "a shelf is a dict"),
        ({"kind": "simlar"}, "the nearest is 'similar'"),
        ({"kind": "similar"}, "item: "),
        ({"options": {"repeat": True}}, "options: .*the nearest is 'repeats'"),
        ({"options": {"n": -1}}, "options.n: "),
        ({"rules": [{"at_most": 1, "per": "brands"}]}, r"rules\[0\].per: .*the nearest is 'brand'"),
        ({"rules": [{"pin": "none"}]}, r"rules\[0\].pin: there is no item 'none'"),
    ]
    for shelf, cause in refusals:
        with pytest.raises(InputError, match=cause):
            model.shelf(shelf)
    with pytest.raises(InputError, match="at: "):
        model.shelf({}, at="March")
