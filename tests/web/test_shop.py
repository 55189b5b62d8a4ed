"""The console on a synthetic shop, which has events and attributes but no ratings, in real Chromium."""

import re

import pytest
from httpx import URL
from playwright.sync_api import expect

from mmfa.store.database import Database
from tests import shop
from tests.support import Server, import_files, listed, retrain

FILM_WORDS = re.compile(r"film|movie|genre|\byear|\brat(e|ed|ings?)\b|★", re.IGNORECASE)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    shop.events().write_csv(folder / "events.csv")
    shop.products().write_csv(folder / "items.csv")
    with Database(str(folder / "mmfa.db")) as database:
        import_files(database, ratings=folder / "events.csv", items=folder / "items.csv")
        retrain(database)
    with Server(database.url) as server:
        yield server


def titles(server, path, **query):
    return [item["title"] for item in listed(server.client, path, **query)]


def tab_to(page, target):
    for _ in range(60):
        if target.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("The Tab key does not reach it")


def test_every_page_fits_a_phone_and_none_speaks_of_films_or_ratings(phone, server):
    phone.add_init_script("sessionStorage.setItem('admin-token', 'admin')")
    pages = {"try": "Try it", "user/17800": "User", "item": "Items", "item/22380": "Striped mug", "add": "Add an item"}
    pages |= {"shelf": "Shelves", "new-shelf": "New shelf", "report": "Reports", "experiment": "Experiments"}
    pages |= {"trending": "Trending", "imports": "Imports", "models": "Model"}
    for address, heading in pages.items():
        phone.goto(f"{server.url}/#/{address}")
        expect(phone.get_by_role("heading", level=1)).to_contain_text(heading)
        expect(phone.locator("[aria-busy], [role=alert]")).to_have_count(0)
        assert FILM_WORDS.search(phone.locator("body").inner_text()) is None, address
        assert phone.locator("html").evaluate("root => root.scrollWidth") <= 360, address


def test_a_visit_by_keyboard_alone_uses_the_shops_own_events(page, server):
    page.goto(server.url)
    expect(page.locator(".lead")).to_contain_text("“View”, “Cart”, “Purchase”, or “Return”")
    tab_to(page, page.get_by_label("Search"))
    page.keyboard.type("nordic lantern")
    tab_to(page, page.locator("#found").get_by_role("group", name="Nordic lantern").get_by_text("Purchase"))
    page.keyboard.press("Enter")
    expect(page.locator("#history li")).to_contain_text(re.compile("Nordic lantern.*Purchase"))
    first = page.locator("#list li").first
    expect(first).to_contain_text(re.compile("Garden.*(Because of|goes with) Nordic lantern"))
    tab_to(page, page.get_by_role("button", name="Remove Nordic lantern"))
    page.keyboard.press("Enter")
    expect(page.locator("#list")).to_contain_text("everyone's list")
    expect(page.locator("#history")).to_be_focused()
    tab_to(page, first.locator("summary"))
    page.keyboard.press("Enter")
    expect(first.get_by_role("row", name=re.compile(r"popular of late × \d"))).to_be_visible()


def test_a_users_events_stand_beside_a_list_that_the_shops_attributes_filter(page, server):
    server.client.post("/events", json={"user": "17800", "item": "22387", "event": "purchase", "value": 3})
    server.client.put("/users/17800", json={"attributes": {"country": "<u>Norway</u>"}})
    page.goto(f"{server.url}/#/user/17800")
    latest = page.locator("section", has_text="Recent events").locator("li").first
    expect(latest).to_contain_text(re.compile("Floral teapot.*Purchase × 3"))
    expect(page.locator("dl")).to_contain_text("<u>Norway</u>")

    page.get_by_label("Department").select_option("Paper | Cards")
    page.get_by_label("In stock").select_option("Yes")
    page.get_by_label("Price to").fill("10")
    page.keyboard.press("Tab")
    expected = titles(server, "/recommend/17800", where=[r"department:Paper \| Cards", "in_stock:true", "price:<=10"])
    assert 0 < len(expected) < 10
    expect(page.locator("#list li a")).to_have_text(expected)
    expect(page.locator("#list li").first).to_contain_text(re.compile(r"Price: \d"))


@pytest.mark.parametrize(
    ("address", "part", "path", "size"),
    [
        ("trending", "list", "/trending", 20),
        ("item", "found", "/items", 20),
        ("try?q=2238", "found", "/items?q=2238", 4),
        ("try", "list", "/recommend/nobody", 10),
        ("user/17801", "list", "/recommend/17801", 10),
        ("user/17801", "events", "/users/17801/events", 12),
        ("item/22380", "similar", "/items/22380/similar", 6),
    ],
)
def test_every_list_pages_and_a_reload_keeps_its_place(page, server, address, part, path, size):
    answer = server.client.get(URL(path).copy_merge_params({"n": size, "offset": size})).json()
    second_page = [entry["title"] for entry in answer.get("events") or answer["items"]]
    page.goto(f"{server.url}/#/{address}")
    page.locator(f"#{part}").get_by_role("button", name="Next").click()
    expect(page.locator(f"#{part} li a")).to_have_text(second_page)
    page.reload()
    expect(page.locator(f"#{part} li a")).to_have_text(second_page)


def test_back_and_reload_keep_the_search_the_filters_and_the_visit(page, server):
    page.goto(server.url)
    page.get_by_label("Search").fill("striped mug")
    expect(page.locator("#found li")).to_contain_text("22380 · Price: 2.5")
    page.locator("#found").get_by_role("button", name="Purchase").dblclick()
    page.get_by_label("Department").select_option("Garden")
    page.locator("#found a").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Striped mug")
    for come_back in (page.go_back, page.reload):
        come_back()
        expect(page.get_by_label("Search")).to_have_value("striped mug")
        expect(page.locator("#history li")).to_have_count(1)
        expect(page.locator("#list li", has_text="Garden")).to_have_count(10)


def test_show_refreshes_and_a_failed_list_can_be_retried(page, server):
    page.goto(f"{server.url}/#/user/newcomer")
    expect(page.locator("main")).to_contain_text("no such user")
    server.client.post("/events", json={"user": "newcomer", "item": "22380", "event": "view"})
    page.get_by_role("button", name="Show").click()
    expect(page.locator("#events li")).to_contain_text("Striped mug")
    expect(page.locator("[aria-busy]")).to_have_count(0)
    page.context.set_offline(True)
    page.get_by_label("Department").select_option("Garden")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.context.set_offline(False)
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("#list li", has_text="Garden")).to_have_count(10)


def test_an_added_item_has_the_shops_attributes_in_their_own_types_and_no_slips(page, server):
    page.goto(f"{server.url}/#/add")
    for label, text in {"Title": "  ", "Id": "new/1 ", "Department": " Kitchen", "Price": "1,250"}.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_label("In stock").select_option("No")
    page.get_by_role("button", name="Add").click()
    refusals = page.locator("input:invalid").evaluate_all("inputs => inputs.map(input => input.validationMessage)")
    assert re.search("spaces alone.*Write 1250 or 1.250", " ".join(refusals))
    page.get_by_label("Title").fill("Tartan teapot ")
    page.get_by_label("Price").fill("2,50")
    page.get_by_role("button", name="Add").click()
    expect(page.locator("#similar li").first).to_contain_text("Kitchen")
    stored = server.client.get("/items/new%2F1").json()
    assert stored["title"] == "Tartan teapot"
    assert stored["attributes"] == {"department": "Kitchen", "price": 2.5, "in_stock": False}


def test_adding_again_after_a_lost_answer_makes_one_item(page, server):
    page.goto(f"{server.url}/#/add")
    page.route("**/items", lambda route: (route.fetch(), route.abort()), times=1)
    page.get_by_label("Title").fill("Only one")
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Only one")
    assert titles(server, "/items", q="only one") == ["Only one"]


def test_the_api_pages_examples_work_on_this_shop(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("/status", exact=True)).to_be_visible()
    for method, path in [("post", "/recommend"), ("post", "/predict"), ("get", "/items/{id}/similar")]:
        operation = page.locator(f".opblock-{method}", has=page.locator(f'[data-path="{path}"]'))
        operation.locator("[data-path]").click()
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")


def test_the_model_page_shows_the_blend_and_its_baselines(page, server):
    blend = server.client.get("/admin/models").json()["models"][0]["blend"]
    page.add_init_script("sessionStorage.setItem('admin-token', 'admin')")
    page.goto(f"{server.url}/#/models")
    baselines = page.locator("section", has_text="Against simple baselines")
    expect(baselines.get_by_role("row", name="This model")).to_contain_text(f"{blend['validation']['mmfa']:.3f}")
    expect(baselines.get_by_role("row")).to_have_count(len(blend["validation"]))
    strongest = max(blend["signals"], key=lambda signal: signal["share"])
    learned = page.locator("section", has_text="What the blend learned")
    expect(learned.get_by_role("row").first).to_contain_text(strongest["description"])
    expect(page.get_by_role("row", name=re.compile("^return"))).to_contain_text("-0.5")
