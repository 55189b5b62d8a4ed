"""A signal stops proposing candidates only where lists do not need them. All data is synthetic."""

import numpy as np
import polars as pl

from mmfa import Recommender
from mmfa_core.recommender import Events
from mmfa_core.recommender.learning import resting
from mmfa_core.recommender.ranking.shortlist import shortlist

USERS, EVENTS, ITEMS, START = 1500, 20_000, 600, 1_700_000_000


def fitted(users, items):
    return Recommender(factors=8).fit(
        pl.DataFrame({"user": users, "item": items, "timestamp": START + 60 * np.arange(EVENTS)})
    )


def news_site():
    """Everyone reads whatever came out lately."""
    rng = np.random.default_rng(0)
    return fitted(rng.integers(USERS, size=EVENTS), np.arange(EVENTS) * ITEMS // EVENTS - rng.geometric(0.06, EVENTS))


def test_where_trends_decide_signals_rest_and_lists_stay_as_they_were(tmp_path, monkeypatch):
    def lists(recommender):
        return recommender.recommend_many(list(range(200)), n=10)["item"].to_numpy()

    news_site().save(tmp_path / "news.mmfa")
    loaded = Recommender.load(tmp_path / "news.mmfa")
    assert "factors" in loaded._state.model.resting
    monkeypatch.setattr(resting, "RESTING_LOSS", 0)
    tireless = news_site()
    assert not tireless._state.model.resting
    assert np.mean(lists(loaded) == lists(tireless)) > 0.99


def test_resting_factors_still_propose_an_item_that_came_after_the_fit():
    model = news_site().add_items(pl.DataFrame({"item": ["scoop"]}))._state.model
    candidates, _ = shortlist(model, model.profile(Events.of_none()), with_own=False)
    assert "factors" in model.resting
    assert len(model.cold) - 1 in candidates.rows


def test_where_tastes_decide_no_signal_rests():
    rng = np.random.default_rng(0)
    users = rng.integers(USERS, size=EVENTS)
    shop = fitted(users, users % 5 + 5 * rng.integers(ITEMS, size=EVENTS))  # five niches, each too wide for its links
    assert not shop._state.model.resting
