"""The promises of every list route."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ids, listed

SOME_ITEMS = st.lists(st.sampled_from(["m0", "m1", "m2", "m7", "c1", "c2", "unknown"]), max_size=4)
FILTERS = {
    "genre": st.lists(st.sampled_from(["drama", "COMEDY", "Sci-Fi", "none such"]), max_size=2),
    "exclude": SOME_ITEMS,
    "year_from": st.integers(1955, 2012),
    "year_to": st.integers(1965, 2020),
    "cold": st.sampled_from(["only", "never"]),
}
RANKING = {"cold_slots": st.integers(0, 8), "diversity": st.floats(0, 1), "explore": st.floats(0, 1)}


@pytest.fixture
def catalogue(client):
    new = [{"id": f"c{n}", "genres": ["Comedy"], "release_date": 1990 + n if n else None} for n in range(5)]
    client.post("/items", json=new)
    client.patch("/items/m3", json={"hidden": True})
    client.patch("/items/c3", json={"hidden": True})
    client.delete("/items/m4")
    return listed(client, "/items", n=1000)


def passes(item, query):
    year = item["release_date"] and int(item["release_date"][:4])
    genres = {genre.lower() for genre in query.get("genre", [])}
    return (
        not item["hidden"]
        and item["id"] not in query.get("exclude", [])
        and (not genres or genres & {genre.lower() for genre in item["genres"]})
        and ("year_from" not in query or (year and year >= query["year_from"]))
        and ("year_to" not in query or (year and year <= query["year_to"]))
        and query.get("cold") != ("never" if item["id"][0] != "m" else "only")
    )


def check_pages(fetch, eligible, n):
    whole = fetch(n=1000)
    assert sorted(whole) == sorted(eligible)
    assert fetch(n=n) == whole[:n]
    assert fetch(n=n, offset=n) + fetch(n=1000, offset=2 * n) == whole[n:]
    return whole


def test_recommendations_keep_their_promises(client, catalogue):
    history = client.get("/users/u1/ratings").json()["ratings"]
    ratings = [{"item": entry["item"], "rating": entry["rating"]} for entry in history]

    @given(st.fixed_dictionaries({"seed": st.just(5)}, optional=FILTERS | RANKING), st.integers(1, 30), st.booleans())
    def check(query, n, is_visitor):
        def fetch(**page):
            if is_visitor:
                return [
                    entry["id"]
                    for entry in client.post("/recommend", json=query | page | {"ratings": ratings}).json()["items"]
                ]
            return ids(client, "/recommend/u1", **query, **page)

        eligible = {item["id"] for item in catalogue if passes(item, query)} - {entry["item"] for entry in history}
        whole = check_pages(fetch, eligible, n)
        slots = min(query.get("cold_slots", 0), sum(item[0] != "m" for item in eligible))
        assert all(item[0] != "m" for item in whole[:slots])

    check()


def test_similar_items_keep_their_promises(client, catalogue):
    @given(st.fixed_dictionaries({}, optional=FILTERS), st.integers(1, 30), st.sampled_from(["m1", "m3", "c1"]))
    def check(query, n, item):
        eligible = {other["id"] for other in catalogue if passes(other, query)} - {item}
        check_pages(lambda **page: ids(client, f"/items/{item}/similar", **query, **page), eligible, n)

    check()


def test_an_audience_is_everyone_who_has_not_rated_it(client):
    client.post("/ratings", json=[{"user": "ann", "item": "m1", "rating": 5}, {"user": "u7", "item": "unrated"}])
    eligible = {"ann", *(f"u{n}" for n in range(120))} - {"u7", "u9"}
    check_pages(lambda **page: ids(client, "/items/unrated/audience", exclude=["u9", "?"], **page), eligible, 7)


def test_diversity_spreads_the_list(client):
    def kinds(**query):
        return {entry["genres"][0] for entry in listed(client, "/recommend/u1", n=4, **query)}

    assert kinds() == {"Comedy"}
    assert kinds(diversity=1) == {"Comedy", "Drama"}


def test_exploration_varies_with_the_seed_and_keeps_the_predictions(client):
    def draw(**query):
        return tuple(ids(client, "/recommend/u1", explore=1, **query))

    assert draw(seed=1) == draw(seed=1)
    assert len({draw(seed=seed) for seed in range(8)}) > 3
    plain, drawn = (
        {e["id"]: e["rating"] for e in listed(client, "/recommend/u1", n=99, **q)} for q in ({}, {"explore": 1})
    )
    assert plain == drawn


def test_the_map_parts_the_two_tastes(client):
    body = client.get("/items/m0/map").json()
    sides = {
        np.sign(point["x"]) == np.sign(body["item"]["x"]) for point in body["landmarks"] if "Comedy" in point["genres"]
    }
    assert sides == {False}
