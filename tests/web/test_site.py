"""The README's path for a shop, on synthetic orders: a site of another origin with mmfa.js, in real Chromium."""

import re
import subprocess
import threading
from http.cookies import SimpleCookie
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from playwright.sync_api import expect

from tests import shop
from tests.examples import BASH, DOCS_URL, ROOT, SHOP_PATH, blocks_in, environment, run_against
from tests.support import ADMIN, eventually, kill_tree

GUIDE = (ROOT / "docs/browser.md").read_text(encoding="utf-8")
API_TOKEN = re.search(r"MMFA_API_TOKEN=(\S+)", SHOP_PATH)[1]
STORED = "() => [document.cookie, localStorage.length, sessionStorage.length]"
OWN_SHELF = """<ul data-mmfa-shelf="{}"><template><li>{{title}}</li></template>
    <li data-mmfa-item="22390"><a href="#">Our own pick</a></li></ul>"""


@pytest.fixture(scope="module")
def mmfa(tmp_path_factory):
    """A client of the server that the README's first commands leave running."""
    folder, orders = tmp_path_factory.mktemp("shop"), shop.order_lines()
    assert blocks_in(SHOP_PATH, "csv")[0].splitlines()[0].split(",") == orders.columns
    orders.write_csv(folder / "orders.csv")
    log = folder / "server.log"
    with log.open("w") as output:
        command = [*BASH, blocks_in(SHOP_PATH, "shell")[0]]
        process = subprocess.Popen(command, cwd=folder, env=environment(MMFA_PORT="0"), stdout=output, stderr=output)
    try:
        eventually(lambda: '"event": "ready"' in log.read_text() or process.poll() is not None, 300)
        assert process.poll() is None, log.read_text()
        url = re.search(r"Serving on (\S+)", log.read_text())[1]
        with httpx.Client(base_url=url, headers=ADMIN, timeout=60, trust_env=False) as client:
            client.url = url
            yield client
    finally:
        kill_tree(process)


@pytest.fixture
def site(mmfa, monkeypatch):
    """A shop's own server. Its pages hold the README's markup, and it logs customers in with the guide's function."""
    monkeypatch.setenv("MMFA_API_TOKEN", API_TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    guide = {}
    exec(blocks_in(GUIDE, "python")[0].replace(DOCS_URL, mmfa.url), guide)

    class Pages(BaseHTTPRequestHandler):
        def do_GET(self):
            cookies = {name: each.value for name, each in SimpleCookie(self.headers["Cookie"] or "").items()}
            kind, _, name = self.path.strip("/").partition("/")
            attributes = server.attributes
            if kind == "products":
                attributes += f' data-item="{name}"'
            if kind == "account":
                attributes += " " + guide["script_attributes"](name, cookies)
            markup = blocks_in(SHOP_PATH, "html")[0].replace(DOCS_URL, mmfa.url).replace("async", f"async {attributes}")
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"<!doctype html><h1>Gifts</h1>{server.more_markup}{markup}".encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Pages) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.attributes, server.more_markup = 'data-timeout="60000"', ""
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


def history(mmfa, user):
    """The oldest first."""
    events = mmfa.get(f"/users/{user}/events").json().get("events", [])
    return [(event["event"], event["item"], event["list"]) for event in reversed(events)]


def opened(page, url):
    """The entries of the README's shelf, once they are there."""
    page.goto(url)
    entries = page.locator("[data-mmfa-shelf=home] li")
    expect(entries).to_have_count(4)
    return entries


def visitor(page):
    return page.evaluate("`visitor-${mmfa.visitorKey}`")


def test_a_visitor_sees_a_shelf_clicks_logs_in_and_finds_the_history_under_the_customer(page, site, mmfa):
    entries = opened(page, site.url)
    prices = dict(shop.products().select("title", "price").iter_rows())
    for title, price in (text.split(" £") for text in entries.all_inner_texts()):
        assert prices[title] == float(price) <= 5
    item, shown = entries.last.get_attribute("data-mmfa-item"), page.locator("ul").get_attribute("data-mmfa-list")
    page.evaluate("mmfa.consent(true)")
    guest = visitor(page)

    entries.last.get_by_role("link").click()  # which leaves the page
    page.wait_for_url(f"**/products/{item}")
    eventually(lambda: len(history(mmfa, guest)) == 2)
    with page.expect_response("**/shelves?*signature=*") as answer:
        opened(page, f"{site.url}/account/ann")

    assert shown
    assert set(history(mmfa, "ann")) == {("click", item, shown), ("view", item, None)}
    (shelf,) = answer.value.json()["shelves"]
    assert (shelf["user"], shelf["personalized"]) == ("ann", True)

    page.evaluate("mmfa.track('cart', 22384)")
    assert history(mmfa, "ann")[-1] == ("cart", "22384", None)

    mmfa.post("/events", json={"user": "ann", "item": item, "event": "purchase", "revenue": 4.5})
    eventually(lambda: mmfa.get("/admin/shelves/home/report").json()["total"]["revenue"] == 4.5)  # the visitor's click

    opened(page, f"{site.url}/products/22385")  # logged out: the next person at this computer is not ann
    eventually(lambda: history(mmfa, visitor(page)) == [("view", "22385", None)])
    assert len(history(mmfa, "ann")) == 4


def test_the_sites_server_reports_a_purchase_once(mmfa, tmp_path):
    before = history(mmfa, "17850")
    for _ in range(2):
        run_against(mmfa.url, BASH, blocks_in(SHOP_PATH, "shell")[1], tmp_path)
    assert history(mmfa, "17850") == [*before, ("purchase", "22384", None)]


def test_nothing_is_stored_in_the_browser_without_consent(page, site):
    opened(page, f"{site.url}/products/22384")
    first = visitor(page)
    assert page.evaluate(STORED) == ["", 0, 0]
    opened(page, site.url)
    second = visitor(page)

    page.evaluate("mmfa.consent(true)")
    opened(page, site.url)
    assert visitor(page) == second != first

    page.evaluate("mmfa.consent(false)")
    assert (page.evaluate(STORED), page.context.cookies()) == (["", 0, 0], [])
    assert visitor(page) != second


@pytest.mark.parametrize("fault", ["slow", "down", "refusing", "no script"])
def test_the_page_goes_on_with_its_own_shelf(page, site, fault):
    site.attributes = 'data-timeout="100"' if fault == "slow" else site.attributes
    site.more_markup = OWN_SHELF.format("unknown" if fault == "refusing" else "home")
    held = []
    if fault != "refusing":
        pattern = "**/mmfa.js" if fault == "no script" else "**/shelves?*"
        page.route(pattern, lambda route: route.abort() if fault == "down" else held.append(route))

    if fault == "no script":
        page.goto(site.url, wait_until="domcontentloaded")
    else:
        with page.expect_console_message(lambda message: message.text.startswith("mmfa: ")):
            page.goto(site.url)

    assert page.locator("body").inner_text().split("\n") == ["Gifts", "Our own pick"]
    page.unroute_all(behavior="ignoreErrors")


def test_an_event_whose_answer_was_lost_is_sent_again_as_the_page_closes_and_counts_once(page, site, mmfa):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    opened(page, site.url)
    guest = visitor(page)
    page.route("**/events?*", lose_the_answer, times=1)
    page.evaluate("mmfa.track('cart', '22384')")
    page.route("**/events?*", lambda route: route.abort(), times=1)
    page.evaluate("mmfa.track('cart', '22385')")
    assert len(history(mmfa, guest)) == 1

    page.goto(site.url)

    eventually(lambda: len(history(mmfa, guest)) > 1)
    assert history(mmfa, guest) == [("cart", "22384", None), ("cart", "22385", None)]


def test_an_event_over_the_rate_is_sent_again_after_retry_after(page, site, mmfa):
    headers = {"Retry-After": "30", "Access-Control-Allow-Origin": "*", "Access-Control-Expose-Headers": "Retry-After"}
    page.clock.install()
    opened(page, site.url)
    page.route("**/events?*", lambda route: route.fulfill(status=429, headers=headers, json={}), times=1)
    page.evaluate("mmfa.track('cart', '22384')")

    page.clock.fast_forward(10_000)
    page.evaluate("mmfa.track('view', '22385')")
    page.clock.fast_forward(20_000)

    eventually(lambda: len(history(mmfa, visitor(page))) == 2)
    assert history(mmfa, visitor(page)) == [("view", "22385", None), ("cart", "22384", None)]


def test_an_items_text_stays_text(page, site, mmfa):
    hostile = "<img src=x onerror=alert(1)>{id}"
    item = {"id": "a/b?c", "title": hostile, "attributes": {"link": " javascript:alert(1)", "page": "/gifts/1"}}
    mmfa.post("/items", json=item).raise_for_status()
    shelf = {"kind": "trending", "options": {"candidates": ["a/b?c"]}, "show": ["link", "page"]}
    mmfa.put("/admin/shelves/odd", json=shelf).raise_for_status()
    site.more_markup = """<main data-mmfa-shelf="odd"><template><p title="{title}" onclick="{link}">
        <a href="/products/{id}">{title}</a><a href="{link}"></a><a href="{page}"></a></p></template></main>"""

    opened(page, site.url)

    entry = page.locator("main p")
    assert entry.inner_text() == entry.get_attribute("title") == hostile
    assert entry.get_attribute("onclick") == "{link}"
    assert [link.get_attribute("href") for link in entry.locator("a").all()] == [
        "/products/a%2Fb%3Fc",
        None,
        "/gifts/1",
    ]


def test_clicks_on_the_sites_own_shelf_count_for_an_external_variant(page, site, mmfa):
    mmfa.put("/admin/shelves/tried", json={"kind": "trending"}).raise_for_status()
    variants = {"ours": {"external": True}, "also-ours": {"external": True}}
    mmfa.put("/admin/experiments/try", json={"shelf": "tried", "variants": variants}).raise_for_status()
    site.more_markup = OWN_SHELF.format("tried")
    opened(page, site.url)

    page.get_by_text("Our own pick").click()

    shown = page.locator("[data-mmfa-shelf=tried]").get_attribute("data-mmfa-list")
    assert eventually(lambda: history(mmfa, visitor(page))) == [("click", "22390", shown)]


def test_the_guides_code_for_a_basket_runs_whether_it_comes_before_the_script_or_after(page, site, mmfa):
    (code,) = blocks_in(GUIDE, "js")
    site.more_markup = f"<script>{code}</script>"
    with page.expect_request(lambda request: '"basket":["22384"]' in (request.post_data or "")):
        opened(page, site.url)
    page.add_script_tag(content=code)
    eventually(lambda: history(mmfa, visitor(page)) == [("cart", "22384", None)] * 2)


def test_the_script_may_be_cached_and_only_the_demo_has_a_shop(mmfa):
    assert mmfa.get("/mmfa.js", headers={"Authorization": ""}).headers["Cache-Control"] == "public, max-age=3600"
    assert mmfa.get("/shop").status_code == 404
