import hmac
import json
import re

import polars as pl
import pytest
from fastapi.testclient import TestClient

from mmfa.api.public.rate_limit import RateLimit
from mmfa.api.server import check_settings
from mmfa.api.settings import ServerSettings
from mmfa.datasets.transfer.importing import import_frames
from mmfa.errors import InvalidInputError, TooManyRequestsError
from mmfa.settings import read_settings
from mmfa.store import tables
from mmfa.store.database import Database
from tests.support import ADMIN, count

PUBLIC = {"Authorization": "Bearer page"}
VIEW = {"user": "visitor-1", "item": "mug", "event": "view"}


def signed(user):
    return {"signature": hmac.new(b"secret", user.encode(), "sha256").hexdigest()}


@pytest.fixture
def database(sqlite_url):
    with Database(sqlite_url) as database:
        import_frames(database, items=pl.DataFrame({"item": ["mug"]}))
        yield database


@pytest.fixture
def open_site(database, start):
    return lambda **settings: start(database.url, PUBLIC, api_token="secret", public_token="page", **settings)


@pytest.fixture
def browser(open_site):
    return open_site()


def history(client, user):
    return client.get(f"/users/{user}/events", headers=ADMIN).json()["events"]


def test_it_opens_the_shelves_and_posting_events_and_nothing_else(browser):
    paths = browser.get("/openapi.json").json()["paths"]
    opened = {
        f"{method} {path}"
        for path in paths
        for method in paths[path]
        if "health" not in path and browser.request(method, re.sub(r"\{\w+\}", "1", path)).status_code != 403
    }
    assert opened == {"get /shelves/{name}", "post /shelves", "post /events"}


def test_a_beacon_is_plain_text_with_the_token_in_the_query_which_no_other_token_may_be(browser):
    def beacon(token):
        headers = {"Authorization": "", "Content-Type": "text/plain;charset=UTF-8"}
        return browser.post("/events", params={"token": token}, content=json.dumps([VIEW]), headers=headers)

    assert [beacon(token).status_code for token in ("page", "secret", "admin", "")] == [201, 401, 401, 401]
    assert [event["item"] for event in history(browser, "visitor-1")] == ["mug"]


def test_a_customers_events_need_that_customers_signature(browser, database):
    anns = VIEW | {"user": "änn"}
    for body, query in [
        (anns, {}),
        (anns, signed("bob")),
        (anns, {"signature": "é"}),
        ([VIEW, anns, VIEW | {"user": "bob"}], signed("änn")),
        (VIEW | {"user": 17850}, {}),
        (VIEW | {"user": "Visitor-1"}, {}),
    ]:
        refusal = browser.post("/events", json=body, params=query)
        assert (refusal.status_code, refusal.json()["detail"][:10]) == (403, "signature:")
    assert count(database, tables.users) == 0

    assert browser.post("/events", json=[VIEW, anns], params=signed("änn")).json() == {"stored": 2}


@pytest.mark.parametrize(
    ("body", "query", "status", "field"),
    [
        (VIEW | {"revenue": 0}, "", 403, "revenue"),
        (VIEW | {"timestamp": 1_700_000_000}, "", 403, "timestamp"),
        (VIEW | {"event": "purchase"}, "", 403, "event"),
        (VIEW | {"event": None}, "", 403, "event"),
        (VIEW | {"value": -1}, "", 403, "value"),
        (VIEW | {"value": 1e20}, "", 403, "value"),
        (VIEW | {"user": None, "order": "7"}, "", 403, "user"),
        (VIEW | {"item": "new"}, "unknown_items=create", 403, "unknown_items"),
        (VIEW | {"item": "new"}, "unknown_items=create&unknown_items=skip", 422, "unknown_items"),
        (VIEW | {"item": "new"}, "", 422, "item"),
        ([VIEW, VIEW | {"colour": "red"}], "", 422, "[1].colour"),
        ([VIEW] * 101, "", 422, "body"),
        (VIEW | {"list": "x" * 2**16}, "", 413, "body"),
        ("text", "", 422, "body"),
        (None, "", 422, "body"),
    ],
)
def test_a_refused_event_is_told_why_and_stores_nothing(browser, database, body, query, status, field):
    refusal = browser.post(f"/events?{query}", json=body)

    assert (refusal.status_code, refusal.json()["detail"].partition(":")[0]) == (status, field)
    assert [count(database, table) for table in (tables.events, tables.users, tables.items)] == [0, 0, 1]


def test_the_types_of_event_are_a_setting(open_site):
    browser = open_site(public_events="play,like")
    assert [browser.post("/events", json=VIEW | {"event": each}).status_code for each in ("like", "view")] == [201, 403]


def test_a_browser_can_retry_an_event_but_neither_claim_a_purchases_id_nor_join_its_order(browser):
    ids = {"id": "order-7/1", "order": "order-7"}
    assert [browser.post("/events", json=VIEW | ids).json()["stored"] for _ in range(2)] == [1, 0]

    purchase = {"user": "ann", "item": "mug", "event": "purchase"} | ids
    assert browser.post("/events", json=purchase, headers=ADMIN).json() == {"stored": 1}
    assert history(browser, "visitor-1")[0]["order"] != history(browser, "ann")[0]["order"] == "order-7"


def test_each_visitor_and_each_address_has_a_rate_that_all_workers_share(open_site, tmp_path):
    one, another = (open_site(visitor_limit=3, address_limit=5, shared_folder=tmp_path) for _ in range(2))
    assert one.post("/events", json=[VIEW] * 3).status_code == 201

    refusal = another.post("/events", json=VIEW, headers={"Origin": "https://shop.example"})
    assert (refusal.status_code, "MMFA_VISITOR_LIMIT" in refusal.text) == (429, True)
    assert 1 <= int(refusal.headers["Retry-After"]) <= 20
    assert refusal.headers["Access-Control-Expose-Headers"] == "Retry-After"

    assert another.post("/events", json=[VIEW | {"user": "visitor-2"}] * 2).status_code == 201
    assert "MMFA_ADDRESS_LIMIT" in one.post("/events", json=VIEW | {"user": "visitor-3"}).text
    assert one.post("/events", json=[VIEW] * 9, headers=ADMIN).status_code == 201


def test_a_stranger_cannot_use_up_a_customers_rate(open_site):
    browser, anns = open_site(visitor_limit=1), VIEW | {"user": "ann"}
    assert [browser.post("/events", json=anns, params=query).status_code for query in ({}, signed("ann"))] == [403, 201]


def test_only_a_trusted_proxy_says_whose_address_it_is(open_site):
    app = open_site(address_limit=1, trusted_proxies="10.0.0.0/8").app

    def status(peer, forwarded):  # in this process: no address is connected to
        client = TestClient(app, "http://127.0.0.1", headers=PUBLIC | {"X-Forwarded-For": forwarded}, client=(peer, 1))
        return client.post("/events", json=[]).status_code

    assert [status("192.0.2.1", claimed) for claimed in ("192.0.2.2", "192.0.2.3")] == [201, 429]
    assert [status("10.0.0.1", chain) for chain in ("192.0.2.2", "192.0.2.3", "192.0.2.9, 192.0.2.3")] == [
        201,
        201,
        429,
    ]
    in_two_networks = ("2001:db8:0:1::1", "2001:db8:0:1::2", "2001:db8:0:2::1", "::ffff:192.0.2.2")
    assert [status("10.0.0.1", address) for address in in_two_networks] == [201, 429, 201, 429]


def test_a_client_that_obeys_retry_after_is_never_refused_twice_and_gets_a_days_allowance():
    now, admitted = 1000.0, 0
    limit = RateLimit("visitor", 10, b"secret", None, lambda: now)
    while now < 1000 + 86_400:
        try:
            limit.check({"ann": 2})
        except TooManyRequestsError as refusal:
            now += refusal.retry_after
            limit.check({"ann": 2})
        limit.charge({"ann": 2})
        admitted += 2
    assert admitted == pytest.approx(600 + 600, abs=2)  # a full bucket, and what drains from it in a day


def test_any_page_may_read_the_public_routes_unless_origins_are_named(open_site):
    def allowed(client, path, origin):
        asking = {"Origin": origin, "Access-Control-Request-Method": "POST", "Authorization": ""}
        return client.options(path, headers=asking).headers.get("Access-Control-Allow-Origin")

    anywhere, named = open_site(), open_site(cors_origins="https://shop.example")
    paths = ("/events", "/shelves", "/shelves/home", "/items")
    assert [allowed(anywhere, path, "https://other.example") for path in paths] == ["*", "*", "*", None]
    assert allowed(named, "/events", "https://shop.example") == "https://shop.example"
    assert allowed(named, "/events", "https://other.example") is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"public_token": "page"}, "needs MMFA_API_TOKEN"),
        ({"public_token": "same", "api_token": "same "}, "must differ"),
        ({"public_token": "same", "api_token": "secret", "admin_token": "same"}, "must differ"),
        ({"trusted_proxies": "*"}, "MMFA_TRUSTED_PROXIES"),
    ],
)
def test_a_server_does_not_start_with_settings_that_undo_the_limits(settings, cause):
    with pytest.raises(InvalidInputError, match=cause):
        check_settings(read_settings(ServerSettings, **settings))
