"""What a user does next, on synthetic logs that each hold one pattern which the factors alone cannot see."""

import re

import numpy as np
import polars as pl
import pytest

from mmfa import Recommender

ITEMS, START, HOUR = 300, 1_700_000_000, 3600


def log_of(rows):
    return pl.DataFrame(rows, ["user", "item", "timestamp"], orient="row")


def ids(entries):
    return [int(entry.item) for entry in entries]


def noise(users=600, length=8, seed=0):
    """Items at random, at random times."""
    rng = np.random.default_rng(seed)
    return [
        (user, int(item), START + int(rng.integers(1000 * HOUR)))
        for user in range(users)
        for item in rng.choice(ITEMS, length, replace=False)
    ]


@pytest.fixture(scope="module")
def episodes():
    """Each user starts anywhere in a ring of episodes, and goes forwards."""
    rng = np.random.default_rng(0)
    firsts = zip(rng.integers(ITEMS, size=900).tolist(), rng.integers(1000, size=900).tolist(), strict=True)
    return log_of(
        [
            (user, (item + step) % ITEMS, START + HOUR * (hour + step))
            for user, (item, hour) in enumerate(firsts)
            for step in range(6)
        ]
    )


@pytest.fixture(scope="module")
def series(episodes):
    return Recommender().fit(episodes)


def test_the_next_episode_comes_before_the_previous_one(series):
    assert [ids(series.recommend(history=[n, n + 1], n=1)) for n in range(10, 290, 40)] == [
        [n + 2] for n in range(10, 290, 40)
    ]


def test_the_order_of_a_history_counts(series):
    assert ids(series.recommend(history=[50, 200], n=1)) == [201]
    assert ids(series.recommend(history=[200, 50], n=1)) == [51]


def test_without_time_the_order_of_a_history_is_ignored(episodes):
    model = Recommender(time=False).fit(episodes)
    assert ids(model.recommend(history=[50, 200])) == ids(model.recommend(history=[200, 50]))


def test_one_time_for_all_is_no_time(episodes):
    same, none = episodes.with_columns(timestamp=START), episodes.drop("timestamp")
    assert Recommender(8).fit(same).recommend(3) == Recommender(8).fit(none).recommend(3)


def test_an_explanation_credits_transitions_and_the_latest_item(series):
    signals = {signal.name: signal for signal in series.explain(None, 201, history=[50, 200]).signals}
    assert signals["transitions"].share > 0
    assert signals["transitions"].items[0][0] == "200"


@pytest.mark.parametrize("item", [201, 199, 7, 200], ids=["first", "near", "beyond the shortlist", "own"])
def test_the_shares_add_up_to_the_log_score(series, item):
    (entry,) = series.recommend(history=[50, 200], candidates=[item], repeats=True)
    shares = [signal.share for signal in series.explain(None, item, history=[50, 200]).signals]
    assert sum(shares) == pytest.approx(np.log(entry.score), abs=1e-3)


@pytest.mark.parametrize("repeats", [False, True])
def test_no_filter_changes_the_order_of_two_items(series, repeats):
    whole = ids(series.recommend(5, ITEMS, repeats=repeats))
    for step in (2, 7, 60):
        some = range(0, ITEMS, step)
        assert ids(series.recommend(5, 10, some, repeats)) == [item for item in whole if item in some][:10]


@pytest.mark.parametrize("event", ["dislike", "return"])
def test_a_disliked_item_is_never_offered(series, event):
    history = pl.DataFrame({"item": [10, 11, 11], "event": ["purchase", "purchase", event]})
    assert set(range(ITEMS)) - set(ids(series.recommend(history=history, n=ITEMS, repeats=True))) == {11}


def test_a_dislike_counts_against_similar_items(series):
    def place_of_201(event):
        history = pl.DataFrame({"item": [50, 200], "event": ["purchase", event]})
        return ids(series.recommend(history=history, n=ITEMS)).index(201)

    assert place_of_201("purchase") < 10 < place_of_201("dislike")


@pytest.mark.parametrize("stray", [None, 0, 253_370_764_800], ids=["no stray time", "1970", "9999"])
def test_what_is_popular_now_leads_what_once_was(stray):
    """Every 50 hours another item is the fashion. The first fashion was the largest."""
    rng, rows = np.random.default_rng(1), noise()
    for period in range(20):
        users = rng.choice(600, 120 if period else 400, replace=False).tolist()
        rows += [(user, ITEMS + period, START + HOUR * 50 * period + int(rng.integers(50 * HOUR))) for user in users]
    events = log_of(rows + [(user, ITEMS, stray) for user in range(600, 603) if stray is not None])
    model = Recommender(8).fit(events.with_columns(pl.from_epoch("timestamp")))
    assert ids(model.trending(1)) == ids(model.recommend(n=1)) == [ITEMS + 19]


def test_what_a_user_keeps_buying_leads_only_with_repeats():
    rng = np.random.default_rng(2)
    staples = [(user, user % ITEMS, START + int(rng.integers(1000 * HOUR))) for user in range(600) for _ in range(8)]
    model = Recommender(8).fit(log_of(noise() + staples))
    assert model.recommend_many(range(50), 1, repeats=True)["item"].to_list() == list(range(50))
    assert 7 not in ids(model.recommend(7, ITEMS))


def test_the_blend_does_not_trust_what_it_could_only_have_memorised():
    """In pure noise, signals that had seen the held-out slice would seem to predict it."""
    report = Recommender().fit(log_of(noise(1500)))._state.model.describe_blend()
    assert report["learned"]
    assert report["validation"]["mmfa"] < 0.06  # chance is about 0.02


def test_with_too_little_data_the_weights_are_fixed_and_the_model_says_so(episodes):
    model = Recommender(4).fit(episodes.filter(pl.col("user") < 30))
    report = model._state.model.describe_blend()
    assert not report["learned"]
    assert "too little data" in report["note"]
    first = episodes.filter(user=0)["item"][0]
    assert ids(model.recommend(history=[first], n=1)) == [first + 1]


def test_a_bulk_load_in_the_middle_of_the_log_is_not_held_out():
    loaded = [(user, item, START + 500 * HOUR) for user, item, _ in noise(length=20, seed=1)]
    report = Recommender(8).fit(log_of(noise(100) + loaded))._state.model.describe_blend()
    assert (
        int(re.search(r"\d+", report["note"].replace(",", "")).group()) < 1000
    )  # the load has 20 events for each of its users


def test_a_return_is_no_repeat():
    bought = log_of(noise()).with_columns(event=pl.lit("purchase"))
    returned = bought.filter(pl.col("user") < 300).with_columns(pl.col("timestamp") + HOUR, event=pl.lit("return"))
    signals = Recommender(8).fit(pl.concat([bought, returned]))._state.model.signals
    assert not next(signal for signal in signals if signal.name == "repeats").return_rates.any()
