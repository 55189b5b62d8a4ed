"""Shelves over HTTP, in the synthetic shop."""

from collections import Counter

import pytest

from tests.support import fill, ids, listed


def put(client, name="home", **shelf):
    response = client.put(f"/admin/shelves/{name}", json=shelf)
    assert response.status_code == 200, response.text
    return response.json()


def test_a_change_counts_at_once_on_every_worker(database, start):
    fill(database)
    one, other = start(database.url), start(database.url)
    written = {"kind": "recommend", "options": {"n": 3}, "rules": [{"pin": "m7", "from": "2020-01-01"}], "show": []}
    assert put(one, **written) == {"name": "home", **written, "warnings": []}
    assert ids(other, "/shelves/home", user="new") == ["m7", *ids(other, "/recommend/new", n=2, exclude="m7")]
    put(one, **other.get("/admin/shelves/home").json() | {"kind": "trending", "rules": []})
    assert ids(other, "/shelves/home") == ids(other, "/trending", n=3)
    assert [shelf["kind"] for shelf in other.get("/admin/shelves").json()["shelves"]] == ["trending"]
    assert "the nearest is 'home'" in other.get("/shelves/hom").json()["detail"]
    assert one.delete("/admin/shelves/home").status_code == 204
    assert other.get("/shelves/home").status_code == one.delete("/admin/shelves/home").status_code == 404


def test_a_shelf_without_rules_is_its_list(shop):
    options = {"n": 7, "where": ["in_stock:true"]}
    related = {kind: f"/items/p1/{kind}" for kind in ("similar", "together")}
    for kind, path in {"recommend": "/recommend/c1", **related, "trending": "/trending"}.items():
        put(shop, kind=kind, options=options)
        more = {"offset": 2, "n": 5, "exclude": "p1", "user": "c1"}
        plain = listed(shop, path, **more, where=["in_stock:true", "price:>9"])
        assert listed(shop, "/shelves/home", item="p1", where="price:>9", **more) == plain


@pytest.mark.parametrize("kind", ["recommend", "similar", "together", "trending"])
def test_rules_hold_and_pages_join(shop, kind):
    rules = [{"boost": 1000, "where": ["tags:sale"]}, {"pin": "p599", "position": 2}, {"at_most": 3, "per": "colour"}]
    put(shop, kind=kind, options={"where": ["in_stock:true"]}, rules=rules, show=["colour", "tags"])
    asked = {"user": "c1", "item": "p1"}
    whole = listed(shop, "/shelves/home", n=50, **asked)
    assert Counter(entry["attributes"]["colour"] for entry in whole) == dict.fromkeys(
        ["red", "green", "blue", "white"], 3
    )
    assert whole[1]["id"] == "p599"
    assert whole[0]["attributes"].keys() == {"colour", "tags"}
    assert "sale" in whole[0]["attributes"]["tags"]
    pages = [ids(shop, "/shelves/home", n=5, offset=offset, **asked) for offset in (0, 5, 10)]
    assert [item for page in pages for item in page] == [entry["id"] for entry in whole]


@pytest.mark.parametrize("kind", ["recommend", "similar", "together", "trending"])
def test_no_rule_shows_a_hidden_filtered_or_disliked_item(shop, kind):
    hidden, filtered, disliked, excluded, fine = barred = "p11", "p10", "p12", "p13", "p14"
    rules = [{"pin": item} for item in barred] + [{"boost": 1e6, "where": ["price:>=11", "price:<=16"]}]
    put(shop, kind=kind, options={"where": ["in_stock:true"]}, rules=rules)
    shop.patch(f"/items/{hidden}", json={"hidden": True})
    shop.post("/events", json={"user": "fussy", "item": disliked, "event": "dislike"})
    shown = ids(shop, "/shelves/home", user="fussy", item="p1", exclude=excluded)
    assert len(shown) == 10
    assert set(shown) & set(barred) == {fine}
    assert filtered not in shown


def test_a_shelf_follows_the_basket(shop):
    put(shop)
    put(shop, "extras", kind="together")
    followed = ids(shop, "/shelves/home", user="c1", basket=["p0", "p3"])
    assert followed == ids(shop, "/recommend/c1", basket=["p0", "p3"]) != ids(shop, "/recommend/c1")
    around = shop.get("/shelves/extras?basket=p0&basket=unknown").json()
    assert [entry["id"] for entry in around["items"]] == ids(shop, "/items/p0/together")
    assert around["skipped"] == ["unknown"]
    assert ids(shop, "/shelves/extras") == []


def test_a_pin_respects_exclude_event(shop):
    put(shop, options={"exclude_event": ["purchase:90d"]}, rules=[{"pin": "p1"}, {"pin": "p2"}])
    shop.post(
        "/events", json=[{"user": "u", "item": "p1", "event": "purchase"}, {"user": "u", "item": "p2", "event": "view"}]
    )
    shown = ids(shop, "/shelves/home", user="u")
    assert "p1" not in shown
    assert "p2" in shown[:2]
    (warning,) = put(shop, options={"exclude_event": ["View:10m", "purchse:90d"]})["warnings"]
    assert warning.endswith("'purchse:90d'; the nearest is 'purchase'")


def test_a_page_holds_no_item_twice(shop):
    put(shop, "first")
    put(shop, "second")
    page = shop.post("/shelves", json={"shelves": ["second", "first"], "user": "c1"}).json()["shelves"]
    assert [answer["shelf"] for answer in page] == ["second", "first"]
    assert [entry["id"] for answer in page for entry in answer["items"]] == ids(shop, "/recommend/c1", n=20)


def test_a_bad_shelf_is_refused_with_the_nearest_right_name(shop):
    kept = put(shop, options={"n": 3})
    refusals = [
        ({"kind": "simlar"}, "kind: there is no kind 'simlar'; the nearest is 'similar'"),
        ({"rule": []}, "the nearest is 'rules'"),
        ({"options": {"repeat": True}}, "the nearest is 'repeats'"),
        ({"options": {"n": 0}}, "options: n: "),
        ({"options": {"exclude_event": ["purchase:90 days"]}}, "as in 'purchase:90d'"),
        ({"options": {"user": "c1"}}, "comes with each request"),
        ({"options": {"where": ["instock:true"]}}, "the nearest is 'in_stock'"),
        ({"options": {"where": ["price"]}}, "must be name:value"),
        ({"rules": [{"boost": 2, "where": ["prize:>3"]}]}, "the nearest is 'price'"),
        ({"rules": [{"boost": 0, "where": ["price:>3"]}]}, "rules[0]: a boost is from"),
        ({"rules": [{"bost": 2, "where": ["price:>3"]}]}, "the nearest is 'boost'"),
        ({"rules": [{"at_most": 2, "per": "color"}]}, "rules[0].per: no item has an attribute 'color'; the nearest"),
        ({"rules": [{"pin": "P123"}]}, "rules[0].pin: there is no item 'P123'; the nearest is 'p123'"),
        ({"rules": [{"pin": "p1", "until": "March"}]}, "rules[0].until: "),
        ({"rules": [{"pin": "p1", "from": "2027-03-02", "until": "2027-03-01"}]}, "`until` must be after `from`"),
        ({"show": ["prices"]}, "show: no item has an attribute 'prices'; the nearest is 'price'"),
    ]
    for shelf, cause in refusals:
        response = shop.put("/admin/shelves/home", json=shelf)
        assert response.status_code == 422
        assert cause in response.json()["detail"]
    assert shop.get("/admin/shelves/home").json() == kept


def test_a_shelf_outlives_its_attribute_and_its_pinned_item(shop):
    shop.post("/items", json={"id": "tree", "attributes": {"season": "winter"}})
    rules = [{"pin": "tree"}, {"at_most": 1, "per": "season"}, {"boost": 2, "where": ["season:winter"]}]
    put(shop, options={"where": ["season:winter"]}, rules=rules, show=["season"])
    assert ids(shop, "/shelves/home", user="c1") == ["tree"]
    shop.delete("/items/tree")
    assert ids(shop, "/shelves/home", user="c1") == ids(shop, "/recommend/c1")
    warnings = shop.get("/admin/shelves/home").json()["warnings"]
    parts = ["options.where", "rules[0].pin", "rules[1].per", "rules[2].where", "show"]
    assert [warning.partition(":")[0] for warning in warnings] == parts


def test_a_preview_marks_each_rules_effect_and_saves_nothing(shop):
    plain = ids(shop, "/recommend/c1", n=4)
    rules = [
        {"pin": "p599", "position": 2, "from": "2040-03-01", "until": "2040-03-08"},
        {"boost": 1e6, "where": ["price:300.5"]},
        {"boost": 1e-6, "where": [f"price:{int(plain[0][1:]) + 1.5}"]},
    ]

    def preview(at):
        body = {"shelf": {"options": {"n": 4}, "rules": rules}, "user": "c1", "at": at}
        return shop.post("/admin/shelves/preview", json=body).json()

    during = preview("2040-03-01")
    marks = [(e["id"], e["was"], [rule["rule"] for rule in e["explanation"]["rules"]]) for e in during["items"]]
    assert marks == [("p299", None, [1]), ("p599", None, [0]), (plain[1], 2, []), (plain[2], 3, [])]
    changes = [[[entry["id"] for entry in effect[way]] for way in ("added", "removed")] for effect in during["effects"]]
    assert changes == [[["p599"], [plain[3]]], [["p299"], [plain[3]]], [[plain[2]], [plain[0]]]]
    for at in ("2040-02-29T23:59:59", "2040-03-08"):
        assert [entry["id"] for entry in preview(at)["items"]] == ["p299", *plain[1:]]
    assert shop.get("/admin/shelves").json() == {"shelves": []}


def test_an_explanation_names_the_cap_that_made_room(shop):
    put(shop, rules=[{"at_most": 1, "per": "colour"}])
    plain = ids(shop, "/recommend/c1", n=600)
    entries = listed(shop, "/shelves/home", user="c1", explain=True)
    named = [[rule["description"] for rule in entry["explanation"]["rules"]] for entry in entries]
    has_risen = [plain.index(entry["id"]) > place for place, entry in enumerate(entries)]
    assert any(has_risen)
    assert named == [["at most 1 per colour"] * risen for risen in has_risen]


def test_an_unknown_item_empties_one_shelf_of_a_page(shop):
    put(shop, "alike", kind="similar")
    put(shop, "home")
    alike, home = shop.post("/shelves", json={"shelves": ["alike", "home"], "item": "new"}).json()["shelves"]
    assert (alike["items"], alike["skipped"], len(home["items"])) == ([], ["new"], 10)
    assert [shop.get(f"/shelves/alike{query}").status_code for query in ("?item=new", "")] == [404, 422]


def test_an_unsold_twin_is_offered_neither_beside_nor_after_its_original(shop):
    bought = shop.get("/users/c1/events").json()["events"][0]["item"]
    twin, title = bought.upper(), shop.get(f"/items/{bought}").json()["title"]
    shop.post("/items", json=[{"id": twin, "title": title.upper()}, {"id": "namesake", "title": title}])
    put(shop, kind="similar", rules=[{"pin": twin}], options={"where": ["colour:!red|green|blue|white"]})
    for path in ("/recommend/c1", "/recommend/c2", "/trending", f"/items/{bought}/similar"):
        assert ids(shop, path, cold="only", n=1000).count("namesake") == 1
        assert twin not in ids(shop, path, n=1000)
    assert ids(shop, "/shelves/home", item=bought) == ["namesake"]
    shop.patch(f"/items/{bought}", json={"hidden": True})
    assert [twin in ids(shop, f"/recommend/{user}", n=1000) for user in ("c1", "stranger")] == [False, True]
    shop.patch(f"/items/{twin}", json={"title": "Another thing"})
    assert twin in ids(shop, "/recommend/c1", n=1000)
