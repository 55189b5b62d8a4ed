"""What the public token learns from shelves."""

import pytest

from tests.api.test_public_token import PUBLIC, signed
from tests.support import ADMIN

SHELF = {"options": {"n": 3, "explain": True}, "rules": [{"boost": 3, "where": ["price:>100"]}], "show": ["colour"]}


@pytest.fixture
def browser(shop_url, start):
    client = start(shop_url, PUBLIC, api_token="secret", public_token="page", visitor_limit=3)
    client.put("/admin/shelves/home", json=SHELF, headers=ADMIN).raise_for_status()
    return client


@pytest.fixture(params=["GET", "POST"])
def ask(request, browser):
    """Asks for the shelf by each of the two routes."""

    def ask(credentials=None, **occasion):
        if request.param == "GET":
            return browser.get("/shelves/home", params=occasion | (credentials or {}))
        return browser.post("/shelves", params=credentials, json={"shelves": ["home"]} | occasion)

    return ask


def entries(answer):
    body = answer.raise_for_status().json()
    return body.get("shelves", [body])[0]["items"]


def test_a_customers_shelf_needs_their_signature_and_has_only_what_is_shown(ask, browser):
    assert [ask(given, user="c1").status_code for given in (None, signed("c2"))] == [403, 403]

    whole = entries(browser.get("/shelves/home?user=c1", headers=ADMIN))
    shown = [{"id": e["id"], "title": e["title"], "attributes": {"colour": e["attributes"]["colour"]}} for e in whole]
    assert entries(ask(signed("c1"), user="c1")) == shown != []


def test_a_private_attribute_cannot_be_probed_or_told_from_one_that_does_not_exist(ask):
    assert [entry["attributes"] for entry in entries(ask(where=["colour:red"]))] == [{"colour": "red"}] * 3

    probes = (["price:>100"], ["price:cheap"], ["prize:>100"], ["colour:red", "price:!1.5"], ["nothing:1"])
    refusals = {(answer.status_code, answer.json()["detail"]) for answer in (ask(where=each) for each in probes)}
    assert refusals == {(403, "where: the public token can filter only by the attributes in the shelf's `show`")}
    assert ask(explain=True).status_code == 403


def test_lists_are_short_and_count_against_the_rate(ask):
    assert [ask(n=101).status_code, ask(offset=1001).status_code] == [422, 422]
    assert [ask(user="visitor-1").status_code for _ in range(4)] == [200, 200, 200, 429]


def test_a_wrong_name_is_not_told_the_names_of_other_shelves(browser):
    refusal = browser.get("/shelves/hom")
    assert (refusal.status_code, "home" in refusal.text) == (404, False)
