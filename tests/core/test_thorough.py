"""A thorough fit, on synthetic logs that each hold a pattern which only one of its slow signals can see."""

from itertools import product

import numpy as np
import polars as pl
import pytest

from mmfa import Recommender
from mmfa_core.errors import InputError
from mmfa_core.kernels.compiled import limit_threads
from mmfa_core.recommender import EventShard, Settings, fit_model
from mmfa_core.recommender.data.inputs import read_inputs
from mmfa_core.recommender.factors.model import Candidates
from mmfa_core.recommender.ranking.shortlist import measure

START, KINDS, NICHES, NICHE = 1_700_000_000, 4, 40, 30
PAIRS = list(product(range(KINDS), repeat=2))


def kept(model):
    return {signal.name for signal in model._state.model.signals} & {"sequence", "low-pass filter"}


def outcome(first, second):
    return f"c{(first + second) % KINDS}"


@pytest.fixture(scope="module")
def riddles():
    """After any one of 300 items come two more. Together they decide the last, though neither says anything alone."""
    rng, rows = np.random.default_rng(0), []
    for user, (first, second) in enumerate(rng.integers(KINDS, size=(2500, 2))):
        items = f"x{rng.integers(300)}", f"a{first}", f"b{second}", outcome(first, second)
        rows += [(user, item, START + 1000 * user + step) for step, item in enumerate(items)]
    return pl.DataFrame(rows, ["user", "item", "timestamp"], orient="row")


@pytest.fixture(scope="module")
def solver(riddles):
    return Recommender(4, thorough=True).fit(riddles)


@pytest.fixture(scope="module")
def niches():
    """Each user has four items of one niche, and one from anywhere. Most pairs of a niche's items never meet."""
    rng = np.random.default_rng(0)
    rows = [(user, user % NICHES * NICHE + n) for user in range(1200) for n in rng.choice(NICHE, 4, replace=False)]
    rows += enumerate(rng.integers(NICHES * NICHE, size=1200))
    return pl.DataFrame(rows, ["user", "item"], orient="row")


@pytest.fixture(scope="module")
def filtered(niches):
    return Recommender(4, thorough=True).fit(niches)


def test_two_items_together_decide_the_next(riddles, solver):
    def solved(model):
        return sum(model.recommend(history=["x1", f"a{a}", f"b{b}"], n=1)[0].item == outcome(a, b) for a, b in PAIRS)

    assert solved(Recommender(4).fit(riddles)) <= len(PAIRS) / 2
    assert solved(solver) == len(PAIRS)


def test_a_niche_is_found_where_no_link_leads(niches, filtered):
    def share_in_niche(model):
        lists = [model.recommend(user, n=20) for user in range(NICHES)]
        return np.mean([int(entry.item) // NICHE == user for user, entries in enumerate(lists) for entry in entries])

    assert kept(filtered) == {"low-pass filter"}
    assert share_in_niche(filtered) > share_in_niche(Recommender(4).fit(niches))


@pytest.mark.parametrize("users", [1, 3, 700])
def test_where_nothing_is_gained_the_model_is_the_default_one(users):
    rng = np.random.default_rng(0)
    events = pl.DataFrame({"user": np.arange(6 * users) // 6, "item": rng.integers(300, size=6 * users)})
    events = events.with_columns(timestamp=START + rng.integers(10**7, size=len(events)))
    thorough = Recommender(4, thorough=True).fit(events)
    assert not kept(thorough)
    assert thorough.recommend(0) == Recommender(4).fit(events).recommend(0)


def test_a_saved_model_follows_new_events_and_new_items_at_once(solver, tmp_path):
    solver.save(tmp_path / "model.mmfa")
    model = Recommender.load(tmp_path / "model.mmfa")
    assert model.recommend(7) == solver.recommend(7)
    model.update(pl.DataFrame({"user": "new", "item": ["unheard of", "x1", "a1", "b2"]}))
    assert model.recommend("new", n=1)[0].item == outcome(1, 2)
    assert np.isfinite([entry.score for entry in model.recommend(history=["unheard of"], n=400)]).all()


@pytest.mark.parametrize(("fitted", "name"), [("solver", "sequence"), ("filtered", "low-pass filter")])
def test_the_parts_of_a_users_items_add_up_to_the_feature(request, fitted, name):
    state = request.getfixturevalue(fitted)._state
    (signal,) = (signal for signal in state.model.signals if signal.name == name)
    queries = state.model.profile(state.log.whole(len(state.users)).span(5, 6))
    rows = np.arange(len(state.items), dtype=np.int32)
    values, parts = measure([signal], queries, Candidates.of_one(rows))[:, 1], signal.sources(queries, rows)[0]
    assert parts[values != 0, :-1].any(axis=1).all()
    np.testing.assert_allclose(parts.sum(axis=1)[values != 0], values[values != 0], atol=1e-3)


def test_the_shares_add_up_to_the_log_score(solver):
    history = ["x1", "a1", "b2"]
    (entry,) = solver.recommend(history=history, n=1)
    shares = {signal.name: signal.share for signal in solver.explain(None, entry.item, history=history).signals}
    assert shares["sequence"] > 0
    assert sum(shares.values()) == pytest.approx(np.log(entry.score), abs=1e-3)


def test_a_seed_gives_the_same_model_on_any_number_of_threads(riddles, solver):
    with limit_threads(1):
        again = Recommender(4, thorough=True).fit(riddles.reverse())
    assert again.recommend(history=["x1", "a1"]) == solver.recommend(history=["x1", "a1"])


def test_progress_rises_to_the_end(riddles):
    inputs, shares = read_inputs(riddles[:2000]), []
    fit_model(EventShard([inputs.events]), inputs.facts, Settings(4, thorough=True), shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1 > shares[-2]


def test_the_papers_method_cannot_be_thorough():
    with pytest.raises(InputError, match="thorough"):
        Recommender(method="paper", thorough=True)
