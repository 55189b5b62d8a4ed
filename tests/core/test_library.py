"""`Recommender`'s lists, explanations, new items, evaluation and saved files, on a synthetic shop."""

import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mmfa import MMFA, InputError, Recommender

KINDS = ("teapot", "spade")


@pytest.fixture(scope="module")
def shop():
    """Even users buy even items, which are teapots; odd users buy spades. Each comes back for their first item."""
    rng, lines = np.random.default_rng(0), []
    for user in range(150):
        own = 2 * rng.permutation(20)[:7] + user % 2
        lines += [(user, item, 1.7e9 + 86_400 * (30 * step + user % 30)) for step, item in enumerate([*own, own[0]])]
    events = pl.DataFrame(lines, ["user", "item", "timestamp"], orient="row").cast({"user": int, "item": int})
    items = pl.DataFrame(
        [(item, f"Model {item} {KINDS[item % 2]}", KINDS[item % 2], float(item)) for item in range(40)],
        ["item", "title", "kind", "price"],
        orient="row",
    )
    return events, items


@pytest.fixture(scope="module")
def saved(shop):
    file = io.BytesIO()
    Recommender(6).fit(*shop, pl.DataFrame({"user": [0, 500], "age": [30, 40]})).save(file)
    return file.getvalue()


@pytest.fixture
def model(saved):
    return Recommender.load(io.BytesIO(saved))


def ids(entries):
    return [int(entry.item) for entry in entries]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"repeats": True},
        {"candidates": [1, 2, 3, "none"]},
        {"where": "price:<=9", "exclude": [4]},
        {"diversity": 0.5},
    ],
    ids=str,
)
def test_many_lists_are_the_single_ones(model, options):
    users = [7, 500, 9999, 2, 7]
    lists = model.recommend_many(users, 5, **options)
    single = [
        (user, rank, int(entry.item), *entry[1:])
        for user in users
        for rank, entry in enumerate(model.recommend(user, 5, **options), 1)
    ]
    expected = pl.DataFrame(single, ["user", "rank", "item", "score", "rating", "sd"], orient="row")
    assert_frame_equal(lists, expected, check_dtypes=False, rel_tol=1e-4)


def test_many_lists_come_in_the_frame_and_the_types_that_went_in(model, shop):
    assert model.recommend_many(["7"]).dtypes[:3] == [pl.String, pl.Int64, pl.Int64]
    assert model.recommend_many(n=1)["user"].sort().to_list() == [*range(150), 500]
    assert model.recommend_many([]).is_empty()
    events = shop[0].head(80).to_pandas().astype({"user": "int32", "item": str})
    lists = Recommender(2).fit(events).recommend_many(events["user"].unique(), 2)
    assert isinstance(lists, pd.DataFrame)
    assert lists.dtypes[["user", "item"]].equals(events.dtypes[["user", "item"]])


def test_repeats_are_offered_only_when_asked_for(model, shop):
    own = set(shop[0].filter(user=3)["item"])
    assert own.isdisjoint(ids(model.recommend(3, 40)))
    assert own < set(ids(model.recommend(3, 40, repeats=True)))


def test_a_history_stands_for_the_users_own(model, shop):
    own = shop[0].filter(user=3)
    assert model.recommend("a visitor", history=own.reverse().to_pandas()) == model.recommend(3)
    assert model.recommend(2, history=own.drop("user")) == model.recommend(3)
    assert model.recommend(3, history=[]) == model.recommend()
    assert model.recommend(history=[1, "unknown", 3]) == model.recommend(history=pl.DataFrame({"sku": [1, 3]}))
    assert all(item % 2 for item in ids(model.recommend(history=[1, 3, 5], n=5)))


def test_a_history_stands_for_the_users_own_without_times_too(shop):
    events = shop[0].drop("timestamp")
    model = Recommender(4).fit(events)
    assert model.recommend(history=events.filter(user=3)) == model.recommend(3)
    assert Recommender(4, time=False).fit(shop[0]).recommend(3) == model.recommend(3)


def test_similar_and_trending_items_take_the_filters(model):
    assert all(item % 2 == 0 and item != 4 for item in ids(model.similar(4)))
    assert sorted(ids(model.similar("4", where=["kind:spade", "price:<=5"], exclude=[3]))) == [1, 5]
    scores = [entry.score for entry in model.trending(40)]
    assert scores == sorted(scores, reverse=True)
    assert sorted(ids(model.trending(candidates=range(6), where="kind:!spade"))) == [0, 2, 4]


def test_an_explanation_splits_the_score_by_signal_and_names_the_users_items(model, shop):
    own, (entry,) = {str(item) for item in shop[0].filter(user=3)["item"]}, model.recommend(3, 1)
    explanation = model.explain(3, entry.item)
    assert sum(signal.share for signal in explanation.signals) == pytest.approx(np.log(entry.score), abs=1e-3)
    assert set() < {item for signal in explanation.signals for item, _ in signal.items} <= own
    assert {part.name for part in explanation.because} == own


def test_a_new_item_is_placed_at_once_and_a_change_keeps_the_other_facts(model):
    model.add_items(pd.DataFrame({"item": [40, 41], "title": ["New teapot", "New spade"], "kind": KINDS}))
    assert [ids(model.recommend(user, 1, [40, 41])) for user in (0, 1)] == [[40], [41]]
    explanation = model.explain(0, 40)
    assert explanation.side_information
    assert "teapot" in [word for signal in explanation.signals for word, _ in signal.words]
    model.add_items(pl.DataFrame({"item": [40, 2], "price": [0.5, None]}))
    assert sorted(ids(model.trending(where=["kind:teapot", "price:<=4"]))) == [0, 4, 40]
    assert model.recommend_many([0])["item"].dtype == pl.Int64
    assert model.add_items(pl.DataFrame({"item": ["gift"]})).recommend_many([0])["item"].dtype == pl.String


def test_predicting_for_an_unknown_item_leaves_no_trace(model):
    before = model.recommend(0, 100)
    assert np.isfinite(model.predict([0], ["unknown"])).all()
    assert model.recommend(0, 100) == before


@pytest.mark.parametrize("split", ["time", "last"])
def test_evaluation_shows_the_baselines_with_and_without_repeats(shop, split):
    scores = Recommender(4).evaluate(*shop, split)
    ndcg = {(name, repeats): value for name, repeats, value in scores["model", "repeats", "ndcg"].rows()}
    assert ndcg["own_favourites", True] > 1.5 * ndcg["trending", True]
    assert ndcg["mmfa", True] > ndcg["chance", True]
    assert {name for name, repeats in ndcg if not repeats} == {"mmfa", "most_popular", "trending", "chance"}
    assert "mse" not in scores


def test_a_loaded_model_is_the_saved_one(shop, tmp_path):
    model = Recommender(4, event_weights={"peek": 0.1}).fit(*(frame.to_pandas() for frame in shop))
    model.add_items(pl.DataFrame({"item": [77], "title": ["Tiny 茶壶"], "price": [3.0]})).save(tmp_path / "shop.mmfa")
    loaded, visit = Recommender.load(tmp_path / "shop.mmfa"), pl.DataFrame({"item": [1], "event": ["peek"]})
    assert loaded.recommend_many(n=50, where="price:<=30").equals(model.recommend_many(n=50, where="price:<=30"))
    assert loaded.recommend(history=visit) == model.recommend(history=visit)
    assert loaded.explain(0, 77) == model.explain(0, 77)


def test_a_recommender_can_be_pickled_for_another_process(shop):
    model = Recommender(2).fit(shop[0].head(80))
    assert pickle.loads(pickle.dumps(model)).recommend(3) == model.recommend(3)


def rewritten(saved, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(saved)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, json.dumps(json.loads(content) | change) if name == "model.json" else content)
    return file.getvalue()


def test_a_damaged_newer_or_foreign_file_is_named(saved, tmp_path):
    table, middle = io.BytesIO(), len(saved) // 2
    MMFA(1).fit(np.random.default_rng(0).normal(size=(30, 2))).save(table)
    for content, cause in [
        (b"", "damaged"),
        (saved[:middle], "damaged"),
        (saved[:middle] + bytes(byte ^ 1 for byte in saved[middle : middle + 500]) + saved[middle + 500 :], "damaged"),
        (rewritten(saved, {"items": {"ids": ["1"], "type": "String"}}), "damaged"),
        (rewritten(saved, {"format": 99}), "format 99, from a newer release"),
        (rewritten(saved, {"model_format": 99}), "format 99.*upgrade"),
        (table.getvalue(), r"MMFA\.load"),
    ]:
        (tmp_path / "bad.mmfa").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Recommender.load(tmp_path / "bad.mmfa")
    with pytest.raises(InputError, match=r"Recommender\.load"):
        MMFA.load(io.BytesIO(saved))


def test_bad_calls_are_named(model, shop):
    for call, cause in [
        (lambda: model.similar("lamp"), "no item 'lamp'"),
        (lambda: model.explain(0, "lamp"), "no item 'lamp'"),
        (lambda: model.recommend(0, where="prize:3"), "nearest is 'price'"),
        (lambda: model.recommend(0, diversity=2), "diversity"),
        (lambda: model.recommend_many(shop[0]), "a frame was given"),
        (lambda: model.recommend_many([0, None]), "users is missing in row 1"),
        (lambda: model.recommend(history=pl.DataFrame({"thing": [1]})), "history has no column 'item'"),
        (lambda: model.evaluate(shop[0].drop("timestamp")), "needs timestamps"),
        (lambda: Recommender(event_weights={"view": np.nan}), "weight of 'view'"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
