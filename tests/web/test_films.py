"""The console on synthetic star ratings of films, in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from mmfa.store import tables
from mmfa.store.database import Database
from tests.support import Server, count, fill

HOSTILE = '<img src=x onerror="document.title=1"><b>Bold</b>'


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with Database(str(tmp_path_factory.mktemp("console") / "mmfa.db")) as database:
        fill(database)
        yield database


@pytest.fixture(scope="module")
def server(database):
    with Server(database.url) as server:
        server.client.patch("/items/m1", json={"title": HOSTILE, "genres": ["Comedy", "<u>Odd</u>"]})
        yield server


def test_rating_by_keyboard_changes_the_list_and_stores_nothing(page, server, database):
    before = count(database, tables.ratings)
    assert "default-src 'none'" in page.goto(server.url).headers["content-security-policy"]
    expect(page.locator("#list")).to_contain_text("everyone's list")
    page.get_by_label("Search").fill("bold")
    expect(page.locator("#found li")).to_have_count(1)
    for key in ("Tab", "Tab", "End", "Enter"):  # past the title, to the stars
        page.keyboard.press(key)
    expect(page.locator("#history")).to_contain_text(HOSTILE)
    page.keyboard.press("Tab")
    expect(page.locator("#history a")).to_be_focused()
    first = page.locator("#list li").first
    expect(page.locator("#list .reason em").first).to_have_text(HOSTILE)
    expect(first).to_contain_text(re.compile(r"Comedy.*★ \d\.\d ± \d\.\d"))

    third = page.locator("#list li").nth(2)
    rated = third.locator("code").inner_text()
    third.get_by_role("button", name="4 of 5").press("Enter")
    expect(third.locator("code")).not_to_have_text(rated)
    expect(third.get_by_role("button", name="4 of 5")).to_be_focused()

    page.get_by_label("Genres").select_option("Drama")
    expect(first).to_contain_text("Drama")
    page.get_by_label("Year from").fill("2100")
    page.get_by_text("More options").press("Enter")
    page.get_by_label("Diversity").press("End")
    page.get_by_label("Exploration").press("End")
    expect(page.locator("#list")).to_contain_text("Nothing passes")
    page.get_by_role("button", name="Start again").click()
    expect(page.locator("#history")).to_contain_text("None yet")
    assert count(database, tables.ratings) == before


def test_on_a_phone_a_rating_says_what_became_of_the_list_and_a_low_one_is_not_named_as_liked(phone, server):
    phone.goto(f"{server.url}/#/try?q=film")
    phone.get_by_role("toolbar", name="Rate Film 0").first.get_by_role("button", name="1 of 5").click()
    expect(phone.get_by_role("status")).to_contain_text("now begins with")  # until then the list is the old one
    expect(phone.get_by_role("status")).to_be_in_viewport()
    first = phone.locator("#list li a").first
    expect(phone.get_by_role("status")).to_contain_text(f"Film 0. Your list now begins with {first.inner_text()}")
    phone.get_by_role("button", name="See it").click()
    expect(first).to_be_in_viewport()
    expect(phone.locator("#list")).to_contain_text("to Film 0, though that was rated only 1")
    expect(phone.locator("#list")).not_to_contain_text("Because of")


def test_a_user_and_a_film_on_a_phone(phone, server):
    page = phone
    server.client.post("/ratings", json={"user": "a/<u>b", "item": "m1", "rating": 4})
    page.goto(f"{server.url}/#/user")
    page.get_by_label("User id").fill(" a/<u>b ")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("User a/<u>b")
    expect(page.locator(".prediction")).to_have_count(10)
    page.locator("section", has_text="Recent ratings").get_by_role("link", name=HOSTILE).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
    expect(page.locator(".map circle")).to_have_count(count_of_items(server))
    expect(page.get_by_role("link", name=re.compile(r"User u\d+"))).to_have_count(6)


def test_the_released_address_of_an_item_still_leads_to_it(page, server):
    page.goto(f"{server.url}/#/movie/m2")
    expect(page.get_by_role("heading", level=1)).to_have_text("Film 2")
    page.goto(f"{server.url}/#/movie/nope")
    expect(page.get_by_role("alert")).to_contain_text("no item 'nope'")


def count_of_items(server):
    return server.client.get("/status").json()["items"]


def test_an_added_film_lands_at_once(page, server):
    page.goto(f"{server.url}/#/add")
    page.get_by_label("Title").fill(f"New {HOSTILE}")
    page.get_by_label("Release date").fill("soon")
    page.get_by_label("Drama").check()
    page.get_by_label("Other genres").fill("Noir")
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("alert")).to_contain_text("release_date")
    page.get_by_label("Release date").fill("1964")
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("status")).to_contain_text("Not yet learned: Noir")
    expect(page.locator("section", has_text="Similar items").locator("li").first).to_contain_text("Drama")
    expect(page.locator(".map .marked")).to_be_visible()


def test_retrain_and_roll_back_behind_the_admin_token(phone, server):
    page, standing = phone, phone.locator("#standing")
    page.goto(f"{server.url}/#/models")
    for token, then in (("wrong", "refused"), ("admin", "Version 1 is active")):
        page.get_by_label("Admin token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(then)
    ratings = server.client.get("/admin/models").json()["models"][0]["sizes"]["ratings"]
    expect(page.locator("[data-column=Ratings]")).to_have_text(f"{ratings:,}")
    page.get_by_role("button", name="Retrain").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(standing).to_contain_text("Version 2 is active", timeout=240_000)
    page.get_by_role("button", name="Activate version 1").click()
    expect(standing).to_contain_text(re.compile("Version 1 is active.*Version 2 is newer"))
    assert server.client.get("/status").json()["model"] == 1

    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("keeps trying")
    server.client.post("/admin/models/2/activate")
    page.context.set_offline(False)
    expect(standing).to_contain_text("Version 2 is active")
    expect(page.get_by_role("alert")).to_have_count(0)
    assert page.locator("table").first.evaluate("table => table.getBoundingClientRect().right") <= 360
