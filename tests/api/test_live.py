"""Writes count at once, on every worker, and across versions."""

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

from mmfa.serving import live, snapshot
from mmfa.store import tables
from mmfa.store.catalogue.items import delete_item
from mmfa.training import trainer
from mmfa_core import Recommender
from tests.support import count, fill, ids, listed, retrain, two_tastes

LIKES_COMEDY = [{"item": f"m{n}", "rating": 5} for n in (1, 3, 5, 7)] + [{"item": "m0", "rating": 1}]


def figures(entries):
    return np.array([[entry[name] for name in ("score", "rating", "sd")] for entry in entries])


def predicted(client, user, item):
    (entry,) = client.post("/predict", json={"pairs": [{"user": user, "item": item}]}).json()["predictions"]
    assert (entry.pop("user"), entry.pop("item")) == (user, item)
    return entry


def test_the_service_answers_as_the_library_does(client):
    ratings, items = two_tastes()
    unrated = pl.DataFrame({"item": ["unrated"], "title": ["Unrated"], "release_date": ["1962"], "genres": [["Drama"]]})
    expected = Recommender(6).fit(ratings, pl.concat([items, unrated])).recommend("u1", exclude=["unrated"])
    body = client.get("/recommend/u1", params={"cold": "never"}).json()
    assert (body["user"], body["model"], body["personalized"]) == ("u1", 1, True)
    assert [entry["id"] for entry in body["items"]] == [entry.item for entry in expected]
    np.testing.assert_allclose(figures(body["items"]), [entry[1:] for entry in expected], rtol=2e-3)
    assert predicted(client, "u1", expected[0].item)["rating"] == pytest.approx(body["items"][0]["rating"], rel=1e-5)


def test_a_new_users_ratings_change_their_next_list_on_every_worker(client, database, start):
    other = start(database.url)
    assert other.get("/recommend/ann").json()["personalized"] is False
    assert client.post("/ratings", json=[entry | {"user": "ann"} for entry in LIKES_COMEDY]).json() == {"stored": 5}
    assert other.get("/recommend/ann").json()["personalized"] is True
    assert all(entry["genres"][0] == "Comedy" for entry in listed(other, "/recommend/ann"))
    users = count(database, tables.users)
    visitor = other.post("/recommend", json={"ratings": LIKES_COMEDY}).json()
    np.testing.assert_allclose(figures(visitor["items"]), figures(listed(client, "/recommend/ann")), rtol=1e-4)
    assert count(database, tables.users) == users


def test_a_stored_posterior_is_the_fold_in_and_gives_way_to_a_newer_rating(client):
    def as_visitor():
        history = client.get("/users/u2/ratings").json()["ratings"]
        ratings = [{"item": entry["item"], "rating": entry["rating"]} for entry in history]
        return figures(client.post("/recommend?n=5", json={"ratings": ratings}).json()["items"])

    before = listed(client, "/recommend/u2", n=5)
    np.testing.assert_allclose(figures(before), as_visitor(), rtol=1e-4)
    client.post("/ratings", json={"user": "u2", "item": before[0]["id"], "rating": 1})
    np.testing.assert_allclose(figures(listed(client, "/recommend/u2", n=5)), as_visitor(), rtol=1e-4)
    assert client.delete(f"/users/u2/ratings/{before[0]['id']}").status_code == 204
    np.testing.assert_allclose(figures(listed(client, "/recommend/u2", n=5)), figures(before), rtol=1e-4)


def test_a_posted_movie_is_placed_from_its_side_information(client, database, start):
    other = start(database.url)
    response = client.post("/items", json={"id": "new", "release_date": 2010, "genres": ["comedy", "Mumblecore"]})
    assert (response.status_code, response.json()["unlearned"]["genres"]) == (201, ["Mumblecore"])
    assert ids(other, "/recommend/u1", cold="only") == ["new", "unrated"]
    assert ids(other, "/recommend/u0", cold="only") == ["unrated", "new"]
    assert all(int(item[1:]) % 2 for item in ids(other, "/items/new/similar"))
    assert all(int(user[1:]) % 2 for user in ids(other, "/items/new/audience"))
    client.patch("/items/new", json={"release_date": "1961", "genres": ["Drama"]})
    assert not any(int(user[1:]) % 2 for user in ids(other, "/items/new/audience"))


def test_a_cold_item_learns_from_its_first_ratings_and_forgets_erased_ones(client, database, start):
    before = predicted(client, "u0", "unrated")
    client.post("/ratings", json=[{"user": f"u{n}", "item": "unrated", "rating": 1} for n in range(2, 30, 2)])
    after = predicted(client, "u0", "unrated")
    assert after["rating"] < before["rating"] - 1
    assert after["sd"] < before["sd"]
    for n in range(0, 60, 2):  # what its raters like is edited too, and so read in the same batch
        client.patch(f"/items/m{n}", json={})
    assert predicted(start(database.url), "u0", "unrated") == pytest.approx(after)
    for n in range(2, 30, 2):
        client.delete(f"/users/u{n}")
    assert predicted(client, "u0", "unrated") == pytest.approx(before, rel=1e-4)


def test_writes_during_a_retrain_count_after_the_swap_and_after_a_rollback(client, database, monkeypatch):
    fit, top = trainer.fit_model, ids(client, "/recommend/u1")[0]

    def fit_with_writes(*arguments, **options):
        client.post("/items", json={"id": "meanwhile"})
        client.post("/ratings", json=[{"user": "u1", "item": top, "rating": 2}, {"user": "ann", "item": "meanwhile"}])
        client.delete("/users/u4")
        client.delete("/items/m8")
        return fit(*arguments, **options)

    monkeypatch.setattr(trainer, "fit_model", fit_with_writes)
    retrain(database)
    for version in (2, 1):
        assert client.post(f"/admin/models/{version}/activate").json()["active"] is True
        assert client.get("/recommend/u1").json()["model"] == version
        everything = ids(client, "/recommend/u1", n=1000)
        assert "meanwhile" in everything
        assert {top, "m8"}.isdisjoint(everything)
        assert [client.get(f"/recommend/{user}").json()["personalized"] for user in ("ann", "u4")] == [True, False]
    assert client.post("/admin/models/3/activate").status_code == 404


def test_deleting_a_user_erases_them_from_every_version(client, database):
    retrain(database)
    with database.read() as connection:
        key = connection.execute(sa.select(tables.users.c.key).filter_by(id="u5")).scalar_one()

    def traces():
        owned = (table for table in tables.metadata.tables.values() if "user_key" in table.c)
        owned = (table for table in owned if table is not tables.retractions)  # the bare key, which tells the workers
        return {table.name: count(database, sa.select(table).filter_by(user_key=key).subquery()) for table in owned}

    assert (traces()["user_posteriors"], traces()["packed_histories"]) == (2, 1)
    assert client.delete("/users/u5").status_code == 204
    assert not any(traces().values())
    assert client.delete("/users/u5").status_code == client.get("/users/u5/ratings").status_code == 404
    assert "u5" not in ids(client, "/items/unrated/audience", n=1000)


def test_a_deleted_id_can_come_back_as_a_new_item(client):
    assert "m1" in ids(client, "/recommend/nobody", n=1000, cold="never")
    client.delete("/items/m1")
    client.post("/items", json={"id": "m1"})
    assert "m1" in ids(client, "/recommend/nobody", cold="only")
    assert len(ids(client, "/items/m1/audience", n=1000)) == 120


@pytest.mark.parametrize("method", ["default", "paper"])
def test_contributions_add_up(database, start, method):
    fill(database, method=method)
    client = start(database.url)
    client.post("/ratings", json=[{"user": "u2", "item": "unrated", "rating": 2}, {"user": "u0", "item": "m59"}])
    for user in ("u0", "nobody"):
        for entry in listed(client, f"/recommend/{user}", n=8, cold_slots=1, explain=True):
            why = entry["explanation"]
            shares = [signal["share"] for signal in why["signals"]]
            assert np.exp(sum(shares)) == pytest.approx(entry["score"], rel=1e-3) if method == "default" else not shares
            for name, total in why["total"].items():
                parts = [*why["because"], why["others"], why["baseline"]]
                assert sum(part[name] for part in parts) == pytest.approx(total, abs=2e-3)
                if entry["cold"]:
                    assert sum(part[name] for part in why["side_information"]) == pytest.approx(total, abs=2e-3)
            if 1.6 < why["total"]["rating"] < 4.4:
                assert why["total"]["rating"] == pytest.approx(entry["rating"], abs=2e-3)
            assert len(why["because"]) == 3 * (user == "u0")


def test_an_explanation_names_what_drives_the_list(client):
    (entry,) = client.post("/recommend", json={"ratings": LIKES_COMEDY, "n": 1, "explain": True}).json()["items"]
    assert all(reason["liked"] and reason["interest"] > 0 for reason in entry["explanation"]["because"])
    (cold,) = listed(client, "/recommend/u0", cold="only", explain=True)
    assert {part["name"]: part["rating"] for part in cold["explanation"]["side_information"]}["genres: Drama"] > 0


def test_without_a_model_lists_say_how_to_train_and_writes_work(database, start):
    client = start(database.url)
    for path in ("/recommend/u1", "/items/x/similar", "/health/ready"):
        response = client.get(path)
        assert response.status_code == 503
        assert "mmfa train" in response.json()["detail"]
    assert client.get("/health/live").json() == {"status": "ok"}
    assert client.post("/items", json=[{"id": 1, "genres": ["Drama"]}, {"id": 2}]).status_code == 201
    assert client.post("/ratings", json={"user": 1, "item": 1, "rating": 4}).status_code == 201
    retrain(database)
    assert ids(client, "/recommend/1") == ["2"]
    assert client.get("/items/1/map").status_code == client.get("/health/ready").status_code == 200


def test_a_version_is_loaded_before_its_swap(database, monkeypatch):
    fill(database)
    model, describe = live.LiveModel(database), trainer._describe

    def just_before_activation(*arguments):
        model.look_ahead()
        assert model.current().version == 1
        with database.change() as change:
            delete_item(change, "m1")
        monkeypatch.setattr(snapshot, "load_version", None)
        return describe(*arguments)

    monkeypatch.setattr(trainer, "_describe", just_before_activation)
    retrain(database)
    assert model.current().version == 2
    assert model.current().catalogue.rows_of(["m1"]).tolist() == [-1]
