"""A shop's controls over its lists: filters, candidates, repeats, a visitor's events, and what is trending."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.api.shop import DEPARTMENTS, open_shop
from tests.support import ids, listed

CONDITIONS = {
    "price:<=20": lambda has: has["price"] <= 20,
    "price:>=55": lambda has: has["price"] >= 55,
    "in_stock:true": lambda has: has["in_stock"],
    "colour:RED|green": lambda has: has["colour"] in ("red", "green"),
    "colour:!blue": lambda has: has["colour"] != "blue",
    "tags:sale": lambda has: "sale" in has.get("tags", []),
}


@pytest.fixture
def shop(database, start):
    return open_shop(database, start)


def visit(shop, query="", **body):
    response = shop.post(f"/recommend{query}", json=body)
    assert response.status_code == 200, response.text
    return response.json()


def ids_in(body):
    return [entry["id"] for entry in body["items"]]


def test_a_filtered_list_is_the_whole_list_without_the_rest(shop):
    attributes = {item["id"]: item["attributes"] for item in listed(shop, "/items", n=1000)}
    paths = ["/recommend/c1", "/recommend/nobody", "/items/p3/similar", "/trending", "/items"]
    whole = {path: ids(shop, path, n=1000) for path in paths}

    @given(
        st.sampled_from(paths),
        st.lists(st.sampled_from(sorted(CONDITIONS)), max_size=3),
        st.lists(st.sampled_from(sorted(attributes)), max_size=30),
        st.integers(1, 12),
    )
    def check(path, where, candidates, n):
        query = {"where": where} | ({"candidates": candidates} if candidates else {})
        expected = [
            item
            for item in whole[path]
            if all(CONDITIONS[text](attributes[item]) for text in where) and item in query.get("candidates", [item])
        ]
        assert ids(shop, path, n=n, **query) + ids(shop, path, n=1000, offset=n, **query) == expected

    check()


def test_a_changed_attribute_counts_at_once_on_every_worker(shop, database, start):
    other = start(database.url)
    top = ids(other, "/recommend/c1", where="in_stock:true")[0]
    shop.patch(f"/items/{top}", json={"attributes": {"in_stock": False, "note": "a|b' OR 1=1"}})
    assert top not in ids(other, "/recommend/c1", where="in_stock:true", n=1000)
    assert ids(other, "/recommend/c1", where=r"note:a\|b' OR 1=1") == [top]
    shop.delete(f"/items/{top}")
    assert ids(other, "/items", where=r"note:a\|b' OR 1=1") == []


def test_candidates_take_a_thousand_and_name_the_unknown(shop):
    whole, unknown = ids(shop, "/recommend/c1", n=1000), [f"x{n}" for n in range(997)]
    body = visit(shop, user="c1", candidates=[whole[9], whole[2], *unknown, whole[30]])
    assert (ids_in(body), body["skipped"]) == ([whole[2], whole[9], whole[30]], unknown)
    assert visit(shop, user="c1", candidates=[])["items"] == []
    assert "at most 1000" in shop.post("/recommend", json={"candidates": ["p1"] * 1001}).json()["detail"]


def test_repeats_offer_what_was_bought_but_never_what_was_disliked(shop):
    shop.post("/events", json=[{"user": "ann", "item": item, "event": "purchase"} for item in ("p1", "p2")])
    shop.post("/events", json={"user": "ann", "item": "p2", "event": "dislike"})
    assert {"p1", "p2"} & set(ids(shop, "/recommend/ann", n=1000)) == set()
    assert {"p1", "p2"} & set(ids(shop, "/recommend/ann", n=1000, repeats=True)) == {"p1"}


def test_a_visitors_events_count_as_stored_ones_do(shop):
    events = [
        {"item": "p1", "event": "view", "timestamp": "2030-01-01T10:00:00Z"},
        {"item": "p4", "event": "purchase", "value": 3, "timestamp": "2030-01-01T10:05:00Z"},
    ]
    alone, following = visit(shop, events=events), visit(shop, user="c2", events=events)
    assert (alone["user"], alone["personalized"], following["user"]) == (None, True, "c2")
    assert ids_in(following) not in (ids_in(alone), ids(shop, "/recommend/c2"))
    shop.post("/events", json=[event | {"user": user} for user in ("ann", "c2") for event in events])
    assert (ids_in(alone), ids_in(following)) == (ids(shop, "/recommend/ann"), ids(shop, "/recommend/c2"))


def test_a_visitors_unknown_items_are_refused_or_named(shop):
    known, unknown = [{"item": "p1"}], [{"item": "gone"}, {"item": "gone"}]
    assert "'gone'" in shop.post("/recommend", json={"events": known + unknown}).json()["detail"]
    body = visit(shop, "?unknown_items=skip", events=known + unknown, ratings=[{"item": "lost"}])
    assert (body["skipped"], ids_in(body)) == (["lost", "gone"], ids_in(visit(shop, events=known)))
    assert shop.post("/recommend?unknown_items=create", json={"events": unknown}).status_code == 422


def test_a_posted_item_is_placed_by_its_title_and_explained_by_its_words(shop):
    def most_alike():
        return {entry["title"].partition(" ")[2] for entry in listed(shop, "/items/new/similar", n=5)}

    shop.post("/items", json={"id": "new", "title": "Lunch bag, purple otters"})
    assert most_alike() == {"lunch bag"}
    (entry,) = listed(shop, "/recommend/c0", candidates="new", explain=True)
    (signal,) = [signal for signal in entry["explanation"]["signals"] if signal["words"]]
    assert {"lunch", "bag"} <= {each["word"] for each in signal["words"]}
    assert all("lunch bag" in item["title"] for item in signal["items"])
    shop.patch("/items/new", json={"title": "Garden gnome, purple otters"})
    assert most_alike() == {"garden gnome"}


def test_a_user_known_only_by_attributes_gets_a_personal_list(shop):
    for segment, department in enumerate(DEPARTMENTS):
        shop.put("/users/ann", json={"attributes": {"segment": f"segment {segment}"}})
        body = shop.get("/recommend/ann?n=5").json()
        assert body["personalized"] is True
        assert sum(department in entry["title"] for entry in body["items"]) >= 4


def test_what_is_trending_follows_the_events_since_training_on_every_worker(shop, database, start):
    other, last = start(database.url), ids(shop, "/trending", n=1000)[-1]
    shop.post("/items", json={"id": "new"})
    for item in (last, "new"):
        shop.post("/events", json=[{"user": f"v{n}", "item": item, "event": "purchase"} for n in range(200)])
        assert ids(shop, "/trending")[0] == item
    assert listed(other, "/trending") == listed(shop, "/trending")


def test_an_unknown_option_is_named_with_its_likely_spelling(shop):
    for path in ("/recommend/c1", "/trending", "/items/p1/similar", "/items/p1/audience"):
        assert "ignored" not in shop.get(path, params={"exclude": "p2"}).json()
        assert shop.get(path, params={"exlude": "p2", "zzz": 1}).json()["ignored"] == {
            "exlude": "did you mean exclude?",
            "zzz": "this route has no such option",
        }
    assert visit(shop, "?genres=x")["ignored"] == {"genres": "did you mean genre?"}
    assert shop.get("/items?were=x").json()["ignored"] == {"were": "did you mean where?"}


def test_a_bad_filter_names_its_cause(shop):
    causes = {"prise:5": "the nearest is 'price'", "price": "name:value", "price:<=low": "number"}
    for path in ("/recommend/c1", "/trending", "/items/p1/similar", "/items"):
        for where, cause in [*causes.items(), (["price:5"] * 51, "at most 50")]:
            response = shop.get(path, params={"where": where})
            assert response.status_code == 422
            assert cause in response.json()["detail"]


def test_filters_and_attributes_need_no_model(database, start):
    client = start(database.url)
    assert client.get("/attributes").json() == {"attributes": []}
    items = [{"id": n, "title": f"Mug {n}", "genres": ["Kitchen"], "attributes": {"price": n}} for n in range(12)]
    client.post("/items", json=items)
    client.patch("/items/11", json={"hidden": True})
    assert ids(client, "/items", q="mug 1", where="price:>=5") == ["10", "11"]
    assert client.get("/attributes").json()["attributes"] == [
        {"name": "genres", "kind": "label", "items": 11, "values": [{"value": "Kitchen", "items": 11}]},
        {"name": "price", "kind": "number", "items": 11, "min": 0, "max": 10},
    ]
