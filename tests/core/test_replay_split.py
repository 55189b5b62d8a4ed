"""Questions at their own moments: the replay split, leave-last-out and tuning. The news site is synthetic."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmfa_core import InputError, Recommender
from mmfa_core.evaluation import baselines, tune
from mmfa_core.evaluation.metrics import Holdout
from mmfa_core.evaluation.splits import split
from mmfa_core.recommender import Events, EventShard, Settings
from mmfa_core.recommender.data.inputs import read_inputs

START = 1_700_000_000


@pytest.fixture(scope="module")
def news():
    """A click a minute. An article comes out every 20 minutes, and is soon forgotten."""
    rng, minutes = np.random.default_rng(0), np.arange(1500)
    articles = 100 + minutes // 20 - rng.geometric(0.3, len(minutes))
    readers = rng.integers(300, size=len(minutes))
    clicks = pl.DataFrame({"user": readers, "item": articles, "timestamp": START + 60 * minutes})
    return clicks.with_columns(pl.format("u{}", "user").alias("user"), pl.format("a{}", "item").alias("item"))


def ndcg(news, kind):
    scores = Recommender(factors=4).evaluate(news, split=kind).filter(~pl.col("repeats"))
    return dict(scores.select("model", "ndcg").iter_rows())


@pytest.mark.parametrize("kind", ["replay", "last"])
def test_the_model_and_trending_know_what_is_new_at_the_moment_of_asking(news, kind):
    scores = ndcg(news, kind)
    assert min(scores["mmfa"], scores["trending"]) > 0.4 > 0.2 > scores["most_popular"]


def test_a_replay_gives_the_lists_that_update_and_recommend_give(news):
    inputs = read_inputs(news)
    holdout = Holdout.of_replay(split(inputs.events, "replay"), len(inputs.facts), 5, 5)
    lists, ids = holdout.lists_of(holdout.fit(inputs.facts, Settings(4))), np.array(inputs.items.as_list)
    told_until, times = holdout.train.times.max(), holdout.moments.times[holdout.test_users]
    model = Recommender(factors=4).fit(news.filter(pl.col("timestamp") <= told_until), pl.DataFrame({"item": ids}))
    assert len(times) >= 2
    for place in np.argsort(times):
        model.update(news.filter(pl.col("timestamp").is_between(told_until + 1, times[place] - 1)))
        user, told_until = inputs.users.as_list[holdout.askers[holdout.test_users[place]]], times[place] - 1
        out_by_now = news.filter(pl.col("timestamp") <= told_until)["item"].unique()
        offered = model.recommend(user, at=times[place], candidates=out_by_now)
        assert [entry.item for entry in offered] == ids[lists[place]].tolist()


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4), st.sampled_from([np.nan, *range(9)])), min_size=10))
def test_a_question_knows_all_of_its_past_and_nothing_else(log):
    users, items, times = map(np.array, zip(*log, (0, 0, 0.0), strict=True))
    holdout = Holdout.of(split(Events.of_entries(users, items, 4, times=times), "replay"), 5)
    for question, (user, moment) in enumerate(zip(holdout.askers, holdout.moments.times, strict=True)):
        known, wanted = (part.span(question, question + 1).items for part in (holdout.known, holdout.test))
        is_past, is_own = ~(times >= moment), users == user
        assert sorted(known) == sorted(items[is_own & is_past])
        assert set(wanted) == set(items[is_own & (times == moment)]) & set(items[is_past]) != set()
        assert holdout.moments.votes_known[question] == np.sum(times < moment)
        assert not (holdout.train.times >= moment).any()


def test_a_crawler_does_not_fill_a_replay_and_its_questions_count_as_one_users():
    users = np.append(np.arange(4000) % 100 + 1, np.zeros(900, int))
    events = Events.of_entries(users, np.arange(len(users)) % 7, 101, times=np.arange(len(users), dtype=float))
    holdout = replace(Holdout.of(split(events, "replay"), 7), repeats=True)
    assert np.bincount(holdout.askers).tolist()[:1] == [20]
    answers = baselines.trending(holdout)
    answers.lists[holdout.askers == 0] = -1
    scores = holdout.ndcg(answers.lists)
    assert holdout.metrics(answers)["ndcg"].standard_error > 3 * scores.std() / np.sqrt(len(scores))


def test_a_log_of_one_moment_cannot_be_replayed(news):
    with pytest.raises(InputError, match="later than the rest"):
        ndcg(news.with_columns(timestamp=START), "replay")


def test_tuning_keeps_the_times_and_leaves_out_the_weights_of_ratings(news):
    inputs = read_inputs(news)
    _, record = tune(EventShard([inputs.events]), inputs.facts, Settings(4), lambda share: None)
    assert record["split"] == "replay"
    assert record["ndcg"] > 0.4
    values = pl.DataFrame([trial["weights"] for trial in record["trials"]])
    assert {column.name for column in values if column.n_unique() == 1} == {"touch_precision", "like_power"}
    assert "not searched" in record["reasons"]["like_power"]
