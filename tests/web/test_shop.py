"""The console on a synthetic shop, which has events and attributes but no ratings, in real Chromium."""

import re

import pytest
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
    for address, heading in (pages | {"trending": "Trending", "models": "Model"}).items():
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
    expect(first.get_by_role("row", name=re.compile(r"Trend × \d"))).to_be_visible()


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


def test_trending_and_the_catalogue_page_and_filter(page, server):
    page.goto(f"{server.url}/#/trending")
    page.get_by_label("Department").select_option("Garden")
    expect(page.locator("#list li a")).to_have_text(titles(server, "/trending", where="department:Garden", n=20))
    page.get_by_role("link", name="Items").click()
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#found li a")).to_have_text(titles(server, "/items", n=20, offset=20))


def test_an_added_item_has_the_shops_attributes_in_their_own_types(page, server):
    page.goto(f"{server.url}/#/add")
    for label, text in {"Title": "Tartan teapot", "Id": "new/1", "Department": "Kitchen", "Price": "12.5"}.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_label("In stock").select_option("No")
    page.get_by_role("button", name="Add").click()
    expect(page.locator("section", has_text="Similar items").locator("li").first).to_contain_text("Kitchen")
    stored = server.client.get("/items/new%2F1").json()
    assert stored["attributes"] == {"department": "Kitchen", "price": 12.5, "in_stock": False}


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
