"""A merchandiser's jobs from start to end, in real Chromium: on SQLite at a desk, and on PostgreSQL with a phone."""

import csv
import os
import re
import subprocess
from contextlib import nullcontext
from pathlib import Path

import pytest
from playwright.sync_api import expect

from mmfa.store.database import Database
from tests import shop
from tests.support import Server, ids, import_files, listed, postgres_schema, retrain

MARKUP = "<u>Odd</u> <img src=x> mug"


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def database(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("merchandising")
    shop.events(customers=90).write_csv(folder / "events.csv")
    shop.products().write_csv(folder / "items.csv")
    place = postgres_schema() if request.param == "postgres" else nullcontext(str(folder / "mmfa.db"))
    with place as url, Database(url) as database:
        import_files(database, ratings=folder / "events.csv", items=folder / "items.csv")
        retrain(database)
        yield database


@pytest.fixture(scope="module")
def server(database):
    with Server(database.url, api_token="secret", public_token="public", retrain_interval=86_400) as server:
        server.client.patch("/items/22399", json={"title": MARKUP})
        yield server


@pytest.fixture
def desk(request, database):
    page = request.getfixturevalue("phone" if database.url.startswith("postgres") else "page")
    page.add_init_script("sessionStorage.setItem('admin-token', 'admin')")
    return page


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def confirm(page, verb):
    press(page.get_by_role("dialog"), verb)


def pick(within, label, title):
    within.get_by_label(label).fill(title)
    press(within, f"Choose {title}")


def group(within, name):
    return within.get_by_role("group", name=name, exact=True)


def put_shelf(server, name, **shelf):
    return server.client.put(f"/admin/shelves/{name}", json=shelf).raise_for_status().json()


def stored(server, name):
    return server.client.get(f"/admin/shelves/{name}").json()


def save(page):
    press(page, "Save")
    expect(page.get_by_role("status")).to_contain_text("Saved")
    expect(page.get_by_text("not saved yet")).to_have_count(0)


def shown(server, shelf, user):
    return server.client.get(f"/shelves/{shelf}", params={"user": user}).json()


def click_on(answer):
    item = answer["items"][0]["id"]
    return {"user": answer["user"], "item": item, "event": "click", "list": answer["list"]}


def test_a_shelf_is_made_with_forms_previewed_and_served(desk, server):
    desk.goto(f"{server.url}/#/new-shelf?user=17801")
    desk.get_by_label("Name").fill(" home ")
    desk.get_by_label("Number of items").fill("5")
    desk.get_by_label("What the customer has had").select_option("Left out after these events")
    desk.get_by_label("Within the last").fill("90")
    press(desk, "Add a condition")
    group(desk, "Condition 1").get_by_label("Attribute").select_option("Price")
    expect(desk.locator("#preview")).to_contain_text("waits for the form. Value:")
    desk.get_by_label("Test").select_option("is at most")
    desk.get_by_label("Value").fill("29,50")
    press(desk, "Add a pin")
    pick(desk, "Item to pin", MARKUP)
    desk.get_by_label("Place").fill("2")
    desk.get_by_label("Last day").fill("2999-12-31")
    press(desk, "Add a boost")
    desk.get_by_label("Multiply").fill("1000")
    group(desk, "Rule 2").get_by_label("Attribute").select_option("Department")
    group(desk, "Rule 2").get_by_label("Value").fill("Paper | Cards")
    press(desk, "Add a cap")
    desk.reload()  # nothing is saved yet, and nothing is lost

    entries = desk.locator("#entries li")
    expect(entries.nth(1)).to_contain_text(re.compile(f"{MARKUP}.*Pin item 22399 at place 2 through Dec 31, 2999"))
    expect(entries.first).to_contain_text(re.compile(r"Boost × 1,000 where Department is Paper \| Cards↑ from"))
    expect(desk.locator("#effects li").nth(2)).to_contain_text(re.compile("At most 2 per Department.*Pushes out"))
    previewed = entries.locator("code").all_inner_texts()
    save(desk)
    assert stored(server, "home")["options"] == {"n": 5, "where": ["price:<=29.5"], "exclude_event": ["purchase:90d"]}
    assert stored(server, "home")["rules"] == [
        {"pin": "22399", "position": 2, "until": "3000-01-01"},
        {"boost": 1000, "where": [r"department:Paper \| Cards"]},
        {"at_most": 2, "per": "department"},
    ]
    expect(entries).to_have_count(5)
    assert server.client.get("/admin/shelves/home/report").json()["total"]["lists"] == 0
    assert ids(server.client, "/shelves/home", user="17801") == previewed


def test_saving_keeps_what_the_form_cannot_show_and_asks_before_losing_a_colleagues_change(desk, server):
    options = {"n": 4, "where": ["price:!<3|>30", "price:1..40"], "diversity": 0.33, "seed": 7}
    rules = [{"pin": "22380", "position": 1, "from": 1_700_000_000, "until": "2999-01-01T12:00:00"}]
    before = put_shelf(server, "odd", options=options, rules=rules, show=["price"])
    desk.goto(f"{server.url}/#/shelf/odd")
    desk.get_by_label("Number of items").fill("6")
    put_shelf(server, "odd")
    press(desk, "Save")
    expect(desk.get_by_role("dialog")).to_contain_text("changed since you opened it")
    confirm(desk, "Replace")
    expect(desk.get_by_role("status")).to_contain_text("Saved")
    assert stored(server, "odd") == before | {"options": options | {"n": 6}}

    press(desk, "Delete")
    confirm(desk, "Delete")
    expect(desk.get_by_role("heading", level=1)).to_have_text("Shelves")
    assert server.client.get("/admin/shelves/odd").status_code == 404


def test_a_shelf_is_previewed_beside_an_item_and_a_basket_and_its_snippets_work(desk, server):
    put_shelf(server, "alike", kind="similar", options={"n": 3}, show=["price"])
    desk.goto(f"{server.url}/#/shelf/alike?anonymous=1")
    expect(desk.locator("#preview")).to_contain_text("needs one")
    pick(desk.locator("#preview"), "The page's item", "Striped mug")
    alike = [item["title"] for item in listed(server.client, "/items/22380/similar", n=4)]
    expect(desk.locator("#entries li a")).to_have_text(alike[:3])
    pick(desk, "In the basket", alike[0])
    expect(desk.locator("#entries li a")).to_have_text(alike[1:])

    def copied(place):
        press(desk, f"Copy for a {place}")
        return desk.evaluate("navigator.clipboard.readText()").replace("ITEM_ID", "22380")

    desk.context.grant_permissions(["clipboard-read", "clipboard-write"])
    environment = os.environ | {"MMFA_API_TOKEN": "secret"}
    answer = subprocess.run(["sh", "-c", copied("server")], env=environment, capture_output=True, text=True, check=True)
    assert alike[0] in answer.stdout
    html = copied("page").replace("PUBLIC_TOKEN", "public").replace("<script", '<script data-timeout="60000"')
    desk.route("**/a-product", lambda route: route.fulfill(content_type="text/html", body=html))
    desk.goto(f"{server.url}/a-product")
    expect(desk.locator("li a")).to_have_text(alike[:3])


def test_a_report_has_totals_charts_and_a_file(desk, server):
    put_shelf(server, "earner")
    clicks = [click_on(shown(server, "earner", user)) for user in ("17800", "17800", "17801")][1:]
    server.client.post("/events", json=clicks).raise_for_status()
    purchase = {"user": "17801", "item": clicks[1]["item"], "event": "purchase", "revenue": 1234.5}
    server.client.post("/events", json=purchase).raise_for_status()

    desk.goto(f"{server.url}/#/shelf")
    desk.locator("li", has_text="earner").get_by_role("link", name="Report").click()
    expect(desk.locator(".total")).to_have_text(["3", "2", "2", "1", "1,234.50"])
    expect(desk.get_by_role("img", name="Revenue by day").locator("rect")).to_contain_text("1,234.50")
    with desk.expect_download() as download:
        press(desk, "Download as CSV")
    days = csv.DictReader(Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines())
    assert sum(float(day["revenue"]) for day in days) == 1234.5
    desk.get_by_label("First day").fill("2020-01-01")
    desk.get_by_label("Last day").fill("2020-01-31")
    desk.reload()
    expect(desk.locator("main")).to_contain_text("on none of these days")


def test_an_experiment_is_started_read_and_its_winner_kept(desk, server):
    put_shelf(server, "tried", options={"n": 3})
    desk.goto(f"{server.url}/#/shelf/tried")
    desk.get_by_role("link", name="Start an experiment").click()
    desk.get_by_label("Experiment's name").fill("spring")
    group(desk, "Variant 1").get_by_label("Its users see").select_option("The site's own shelf")
    press(desk, "Add a pin")
    pick(desk, "Item to pin", MARKUP)
    expect(desk.locator("#entries li").first).to_contain_text(MARKUP)
    group(desk, "Variant 2").get_by_label("% of the users").fill("100")
    press(desk, "Start")
    expect(desk.get_by_role("alert")).to_contain_text("needs some of the users")
    group(desk, "Variant 2").get_by_label("% of the users").fill("50")
    press(desk, "Start")
    expect(desk.locator("#verdict")).to_contain_text("too few users")
    rules = [{"pin": "22399", "position": 1}]
    variants = server.client.get("/admin/experiments/spring").json()["definition"]["variants"]
    assert variants == {"current": {"external": True}, "new": {"share": 0.5, "rules": rules}}

    answers = [shown(server, "tried", f"visitor-{n}") for n in range(160)]
    clicks = [click_on(answer) for answer in answers[:140] if answer["variant"] == "new"]
    server.client.post("/events", json=clicks).raise_for_status()
    desk.reload()
    expect(desk.locator("#verdict")).to_contain_text("'new' wins")
    zero, band, dot = (desk.locator(f".intervals {mark}").bounding_box() for mark in (".zero", ".band", "circle"))
    assert zero["x"] < band["x"] + 6 < dot["x"] + 7 < band["x"] + band["width"]  # a box includes the stroke
    press(desk, "Keep new")
    confirm(desk, "Keep")
    expect(desk.locator(".lead")).to_contain_text("stopped")
    assert stored(server, "tried")["rules"] == rules
    desk.get_by_role("link", name="Experiments").click()
    expect(desk.locator("li", has_text="spring")).to_contain_text("kept new")


def test_an_items_page_shows_what_goes_with_it_and_edits_hides_and_deletes_it(desk, server):
    together = [item["title"] for item in listed(server.client, "/items/22380/together", n=6)]
    desk.goto(f"{server.url}/#/item/22380")
    expect(desk.locator("#together li").first).to_be_visible()
    expect(desk.locator("#together li a")).to_have_text(together)

    server.client.post("/items", json={"id": "tray", "title": "Tray", "attributes": {"price": 3, "code": "007"}})
    desk.goto(f"{server.url}/#/item/tray")
    expect(desk.get_by_role("heading", level=1)).to_have_text("Tray")  # until then the last page's links are there
    desk.get_by_role("link", name="Edit").click()
    expect(desk.get_by_role("heading", level=1)).to_have_text("Edit Tray")  # the item's page has a price filter
    desk.get_by_label("Price").fill("4,25")
    save(desk)
    assert server.client.get("/items/tray").json()["attributes"] == {"price": 4.25, "code": "007"}
    press(desk, "Hide")
    expect(desk.locator("main")).to_contain_text("It is hidden")
    assert ids(server.client, "/recommend/17800", candidates="tray") == []
    press(desk, "Unhide")
    expect(desk.get_by_role("button", name="Hide", exact=True)).to_be_visible()
    assert ids(server.client, "/recommend/17800", candidates="tray") == ["tray"]
    press(desk, "Delete")
    confirm(desk, "Delete")
    expect(desk.get_by_role("heading", level=1)).to_have_text("Items")
    assert server.client.get("/items/tray").status_code == 404


def test_an_import_is_listed_and_undone(desk, server, database, tmp_path):
    (path := tmp_path / "<u>wrong.csv").write_text("user,item,event,timestamp\nstray,22380,view,1700000000\n")
    import_files(database, ratings=path)
    desk.goto(f"{server.url}/#/imports")
    newest = desk.locator("#imports li").first
    expect(newest).to_contain_text(re.compile(r"Import 2: .*<u>wrong\.csv.*1 event added"))
    press(desk, "Undo import 2")
    confirm(desk, "Undo")
    expect(desk.locator("#outcome")).to_contain_text("1 event")
    expect(newest).to_contain_text("undone on")
    assert server.client.get("/users/stray").status_code == 404


def test_the_model_page_says_first_where_things_stand(desk, server, database):
    desk.goto(f"{server.url}/#/models")
    standing = desk.locator("#standing")
    expect(standing).to_contain_text(re.compile("Version 1 is active.*It is the newest.*next retrain is due on"))
    retrain(database, {"compare_models": True}, factors=3, activate=False)
    summary = server.client.get("/admin/models").json()["retraining"]["comparison"]["summary"]
    expect(standing).to_contain_text(re.compile(r"1 is active.*2 is newer\. It is .* than version 1.*not activated"))
    expect(standing).to_contain_text(summary)
