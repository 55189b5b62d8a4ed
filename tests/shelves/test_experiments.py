"""Experiments on a shelf, over HTTP."""

from itertools import count, product

import pytest

from benchmarks.experiments import Scenario, tally, through_the_database
from mmfa.domain.assignment import assign_variant
from mmfa_core.evaluation import Outcomes, differences_from_control, winning_variant
from tests.shelves.visits import first_item, send, show, total
from tests.support import fill, ids, retrain

OLD_AND_NEW = {"old": {"external": True}, "new": {}}


def begin(client, variants=OLD_AND_NEW, **fields):
    response = client.put("/admin/experiments/launch", json={"shelf": "home", "variants": variants, **fields})
    assert response.status_code == 200, response.text
    return response.json()


def results(client):
    return client.get("/admin/experiments/launch").json()


def ids_in(place, prefix="user-"):
    """Ids that the hash puts into this one of two even variants."""
    return (user for n in count() if assign_variant("launch", user := f"{prefix}{n}", [0.5, 0.5]) == place)


@pytest.fixture
def site(shop):
    shop.put("/admin/shelves/home", json={"options": {"n": 4}})
    return shop


def test_an_experiment_from_start_to_keep_on_two_workers(database, start):
    fill(database)
    one, other = start(database.url), start(database.url)
    one.put("/admin/shelves/home", json={"options": {"n": 3}})
    ann, bob, visitor = next(ids_in(0)), next(ids_in(1)), next(ids_in(0, "visitor-"))
    send(one, bob, "m1", "purchase", revenue=500)  # before his first list
    assert begin(one, metric="revenue")["verdict"] == "No clear difference yet: there are too few users to compare."

    old, new = show(other, ann), show(other, bob)
    assert (old["variant"], old["external"], old["items"]) == ("old", True, [])
    assert (new["variant"], len(new["items"])) == ("new", 3)
    assert show(other, None)["variant"] == "old"
    send(one, ann, "unrated", "click", list=old["list"])
    send(one, bob, "unrated", "purchase", revenue=30)  # not through the shelf

    # A login keeps the variant, though the visitor's list is not stored yet, and the user's own hash says otherwise.
    newcomer = next(ids_in(1, "customer-"))
    assert show(other, visitor)["variant"] == "old"
    one.post(f"/users/{newcomer}/merge", json={"from": visitor})
    assert show(one, newcomer)["variant"] == show(other, visitor)["variant"] == "old"
    # But one who has a variant keeps it on a second device.
    total(other), one.post(f"/users/{bob}/merge", json={"from": (phone := next(ids_in(0, "visitor-phone-")))})
    assert show(other, phone)["variant"] == "new"

    total(other)
    found = results(one)
    figures = ("users", "lists", "clicks", "purchases", "revenue")
    sums = {name: [variant[figure] for figure in figures] for name, variant in found["variants"].items()}
    assert sums == {"old": [2, 4, 1, 0, 0], "new": [1, 2, 0, 1, 30]}
    assert "difference" not in found["variants"]["old"]
    difference = found["variants"]["new"]["difference"]
    assert difference["low"] < 0 < difference["estimate"] == 30 < difference["high"]
    assert (found["winner"], found["warnings"], total(one)["revenue"]) == (None, [], 0)

    assert one.delete("/admin/shelves/home").status_code == one.delete("/admin/experiments/launch").status_code == 409
    stopped = other.post("/admin/experiments/launch/stop", json={"keep": "old"}).json()
    assert (stopped["status"], stopped["kept"]) == ("stopped", "old")
    after = show(one, bob)
    assert (after["external"], "variant" in after) == (True, False)
    send(one, bob, "m2", "purchase", revenue=70)
    assert results(one)["variants"] == stopped["variants"]

    one.delete(f"/users/{bob}")
    assert [results(one)["variants"]["new"][figure] for figure in figures] == [0] * 5
    assert one.delete("/admin/experiments/launch").status_code == 204
    assert one.get("/admin/experiments").json() == {"experiments": []}


def test_a_clear_winner_is_named_in_one_sentence_and_can_be_kept(site):
    begin(site, {"plain": {}, "pinned": {"rules": [{"pin": "p599", "position": 1}]}})
    clicks = []
    for place, every in enumerate((10, 1)):
        for number, user in zip(range(60), ids_in(place), strict=False):
            shown = show(site, user)
            if number % every == 0:
                clicks.append({"user": user, "item": first_item(shown), "event": "click", "list": shown["list"]})
    site.post("/events", json=clicks)
    found = results(site)
    assert found["winner"] == "pinned"
    assert found["verdict"].startswith("'pinned' wins, with 0.9 more clicks per user than 'plain' (between ")
    assert found["verdict"].endswith("), or 900% more.")
    site.post("/admin/experiments/launch/stop", json={"keep": "pinned"})
    kept = ids(site, "/shelves/home", user=next(ids_in(0)))
    assert (kept[0], len(kept)) == ("p599", 4)


def test_a_broken_integration_and_a_changed_shelf_are_warned_of(site):
    begin(site, metric="revenue")
    for _, user in zip(range(20), ids_in(0), strict=False):
        show(site, user)
    send(site, user, "p1", "purchase")
    site.put("/admin/shelves/home", json={"options": {"n": 5}})
    sizes, revenue, changed = results(site)["warnings"]
    assert "(20 in 'old', 0 in 'new') do not fit the shares" in sizes
    assert "no revenue" in revenue
    assert "changed since the start" in changed


def test_a_variant_serves_its_own_model_version_which_is_kept_meanwhile(database, start):
    fill(database)
    site = start(database.url)
    site.put("/admin/shelves/home", json={})
    user = next(ids_in(1, "u"))
    first_list = ids(site, f"/recommend/{user}")
    begin(site, {"active": {}, "first": {"model": 1}})
    retrain(database, {"keep_models": 1}, factors=2)
    assert ids(site, "/shelves/home", user=user) == first_list != ids(site, f"/recommend/{user}")
    assert [show(site, each)["model"] for each in (next(ids_in(0)), user)] == [2, 1]
    site.post("/admin/experiments/launch/stop", json={"keep": "first"})
    assert site.get(f"/recommend/{user}").json()["model"] == 1


def test_a_bad_experiment_is_refused_with_its_cause(site):
    def refusal(name="launch", **fields):
        response = site.put(f"/admin/experiments/{name}", json={"shelf": "home", "variants": OLD_AND_NEW} | fields)
        assert response.is_client_error, response.text
        return response.json()["detail"]

    assert "the nearest is 'home'" in refusal(shelf="hom")
    assert "metric" in refusal(metric="profit")
    assert "variants" in refusal(variants={"only": {}})
    for cause, variant in {
        "variants.b.model: there is no model version 9": {"model": 9},
        "variants.b.options": {"options": {"colour": "red"}},
        "there is no item 'p9999'": {"rules": [{"pin": "p9999"}]},
        "the nearest is 'share'": {"shares": 0.5},
        "leave no users": {"share": 1},
        "the site's own shelf": {"external": True, "model": 1},
    }.items():
        assert cause in refusal(variants={"a": {}, "b": variant})
    assert begin(site)["started_at"] == begin(site)["started_at"]
    assert "use a new name" in refusal(metric="revenue")
    assert "stop it first" in refusal("second")
    assert "the nearest is 'new'" in site.post("/admin/experiments/launch/stop", json={"keep": "neww"}).text
    assert results(site)["status"] == "running"


def test_simulated_visitors_give_few_false_winners_and_a_planted_lift_is_found():
    null, lifted = (tally(Scenario("", lift), experiments=60, visitors_a_day=4_000, seed=0) for lift in (0, 0.5))
    assert null.names_a_winner <= 0.05 < null.t_test_names_a_winner
    assert min(lifted.names_the_variant, lifted.always_covers) >= 0.95


@pytest.mark.parametrize(("adds_sales", "winner"), [(False, None), (True, "new")])
def test_a_simulated_shelf_wins_on_revenue_only_if_it_adds_sales(adds_sales, winner):
    report, found = through_the_database(2_000, adds_sales, seed=0)
    assert report["total"]["revenue"] == found["variants"]["new"]["revenue"] > 0
    assert found["winner"] == winner


def test_rounding_names_no_winner_when_every_user_spends_the_same():
    for price, users in product((0.1, 1.1, 19.99), range(2, 40)):
        variants = [Outcomes.of([price] * size) for size in (users, users + 7)]
        assert winning_variant(differences_from_control(variants)) is None
