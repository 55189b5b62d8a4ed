"""Reading and writing items and ratings."""

from urllib.parse import quote

import pytest

from mmfa.store.database import read_state
from tests.support import fill, ids

ITEM = {
    "id": "x",
    "title": "Été 100%",
    "release_date": "1999-03-01",
    "genres": ["Drama"],
    "attributes": {"a": 1, "b": ["c"]},
}


def test_an_items_life(client):
    assert (
        client.post("/items", json=ITEM | {"release_date": "1 March 1999", "genres": ["drama", "DRAMA"]}).status_code
        == 201
    )
    assert client.get("/items/x").json() == ITEM | {"hidden": False}
    assert client.post("/items", json=ITEM).status_code == 409
    changed = client.patch("/items/x", json={"hidden": True, "attributes": {"a": None, "d": True}}).json()
    assert changed.items() >= (ITEM | {"hidden": True, "attributes": {"b": ["c"], "d": True}}).items()
    assert changed["unlearned"]["attributes"] == ["b", "d"]
    assert client.patch("/items/x", json={}).status_code == 200
    replaced = client.put("/items/x", json={"title": "Other"}).json()
    assert (replaced["title"], replaced["genres"], replaced["attributes"], replaced["hidden"]) == (
        "Other",
        [],
        {},
        False,
    )
    assert client.delete("/items/x").status_code == 204
    for method in ("GET", "PUT", "PATCH", "DELETE"):
        assert client.request(method, "/items/x", json={}).status_code == 404


def test_search_ignores_case_and_takes_its_text_literally(client):
    client.post("/items", json=ITEM)
    assert ids(client, "/items", q="éTÉ") == ids(client, "/items", q="%") == ids(client, "/items", q="x") == ["x"]
    assert ids(client, "/items", q="_") == ids(client, "/items", q="' OR 1=1 --") == []
    page = client.get("/items", params={"q": "5 film", "n": 2, "offset": 1}).json()
    assert (page["total"], [item["id"] for item in page["items"]]) == (15, ["m15", "m25"])


def test_a_search_may_have_any_number_of_words(client):
    letters = [chr(0x4E00 + n) for n in range(1000)]
    client.post(
        "/items", json=[{"id": "all", "title": "".join(letters)}, {"id": "most", "title": "".join(letters[1:])}]
    )
    assert ids(client, "/items", q=" ".join(reversed(letters))) == ["all"]
    assert len(ids(client, "/items", q=" ".join("f" * 1000))) == 60


def test_ids_may_hold_any_printable_character(client):
    for name in ("a/b", "a/similar", "100%", "%2F", "007", "7", "é ?#&+", " spaced "):
        path = quote(name, safe="")
        assert client.post("/items", json={"id": name}).status_code == 201
        assert client.post("/ratings", json={"user": name, "item": name, "rating": 3}).status_code == 201
        assert client.get(f"/items/{path}").json()["id"] == client.get(f"/items/{path}/similar").json()["item"] == name
        assert client.get(f"/recommend/{path}").json().items() >= {"user": name, "personalized": True}.items()
        assert client.delete(f"/users/{path}/ratings/{path}").status_code == 204
    assert client.post("/items", json={"id": 7}).status_code == 409


def test_a_rating_replaces_an_earlier_one_but_a_view_does_not(client):
    pair = {"user": "ann", "item": "m1"}
    for change in ({}, {"rating": 2, "timestamp": 0}, {"rating": 4.1, "timestamp": "2020-01-01T01:00:00+01:00"}, {}):
        assert client.post("/ratings", json=pair | change).status_code == 201
    (entry,) = client.get("/users/ann/ratings").json()["ratings"]
    assert (entry["item"], entry["rating"], entry["timestamp"]) == ("m1", 4.1, 1577836800)


def test_the_scale_can_be_set(database, start):
    fill(database, train=False)
    client = start(database.url, rating_scale="1-10")
    statuses = [client.post("/ratings", json={"user": "a", "item": "m1", "rating": n}).status_code for n in (0, 10, 11)]
    assert statuses == [422, 201, 422]


GOOD = '{"user": "ann", "item": "m1", "rating": 3}'
BAD_REQUESTS = [
    ("/ratings", f'[{GOOD}, {{"user": "a", "item": "nope"}}]', 422, "item: there is no item 'nope'"),
    ("/ratings", f'[{GOOD}, {{"user": "a", "item": "m1", "rating": 6}}]', 422, "rating: 6 is outside"),
    ("/ratings", f'[{GOOD}, {{"user": "a", "item": "m1", "rating": NaN}}]', 422, "[1].rating"),
    ("/ratings", '{"user": "a", "item": "m1", "rating": 1e999}', 422, "rating"),
    ("/ratings", '{"user": "a", "item": "m1", "rating": true}', 422, "rating"),
    ("/ratings", '{"user": "a", "item": "m1", "stars": 3}', 422, "stars"),
    ("/ratings", '{"user": "a", "item": "m1", "timestamp": 1e30}', 422, "timestamp"),
    ("/ratings", r'{"user": "a\u0000", "item": "m1"}', 422, "user: it holds a NUL"),
    ("/ratings", r'{"user": "\ud800", "item": "m1"}', 422, "user"),
    ("/ratings", '{"user": 1.5, "item": "m1"}', 422, "user"),
    ("/ratings", f"[{','.join([GOOD] * 10_001)}]", 422, "10000"),
    ("/ratings", "{", 422, "not JSON"),
    ("/items", '[{"id": "a"}, {"id": "a"}]', 409, "'a'"),
    ("/items", '[{"id": "a"}, {"id": "m1"}]', 409, "'m1'"),
    ("/items", f'{{"id": "{"a" * 257}"}}', 422, "id"),
    ("/items", f'{{"id": "a", "title": "{"a" * 2001}"}}', 422, "title"),
    ("/items", r'{"id": "a", "title": "\ud800"}', 422, "title"),
    ("/items", '{"id": "a", "release_date": "03/04/1995"}', 422, "release_date"),
    ("/items", '{"id": "a", "attributes": {"b": Infinity}}', 422, "attributes"),
    ("/items", '{"id": "a", "attributes": {"b": {"c": 1}}}', 422, "attributes"),
    ("/items", r'{"id": "a", "attributes": {"b": ["\u0000"]}}', 422, "attributes"),
    ("/items", "[" * 100_000, 422, "nested"),
    ("/items", " " * (8 * 2**20 + 1), 413, "bytes"),
    ("/recommend", '{"ratings": [{"item": "nope"}]}', 422, "'nope'"),
    ("/recommend", '{"ratings": [{"item": "m1", "rating": -1}]}', 422, "outside"),
    ("/predict", '{"pairs": [{"user": "a", "item": "nope"}]}', 422, "'nope'"),
    ("/admin/retrain", '{"factors": 0}', 422, "factors"),
    ("/recommend/u1?n=1001", None, 422, "n:"),
    ("/recommend/u1?diversity=nan", None, 422, "diversity"),
    ("/recommend/u1?cold=maybe", None, 422, "cold"),
    ("/recommend/u%00", None, 422, "NUL"),
    ("/recommend/%ff", None, 422, "UTF-8"),
    ("/items?q=%00", None, 422, "NUL"),
    ("/items/nope/audience", None, 404, "'nope'"),
    ("/admin/jobs/99", None, 404, "99"),
    ("/admin/jobs/99999999999999999999", None, 422, "id"),
    ("/nowhere", None, 404, "Not Found"),
]


def test_bad_requests_name_their_cause_and_change_nothing(client, database, subtests):
    with database.read() as connection:
        before = read_state(connection)
    for path, body, status, cause in BAD_REQUESTS:
        with subtests.test(path=path, cause=cause):
            response = client.request(
                "POST" if body else "GET", path, content=body, headers={"Content-Type": "application/json"}
            )
            assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
            assert cause in response.json()["detail"]
    with database.read() as connection:
        assert read_state(connection) == before


@pytest.mark.parametrize("title", ["[" * 50, '\\"' + "{" * 50])
def test_brackets_in_text_are_not_nesting(sqlite_url, start, title):
    assert start(sqlite_url).post("/items", json={"id": "a", "title": title}).json()["title"] == title
