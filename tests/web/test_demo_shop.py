"""The page that `mmfa demo` links to, in real Chromium. Synthetic films stand in for the demo's, to save time."""

import re

from playwright.sync_api import expect

from mmfa.store.database import Database
from mmfa.store.preferences import IS_DEMO, write_preference
from tests.support import Server, fill


def test_a_newcomer_clicks_a_film_logs_in_and_sees_the_visit_under_that_name(phone, sqlite_url):
    with Database(sqlite_url) as database:
        fill(database)
        with database.write() as connection:
            write_preference(connection, IS_DEMO, True)
    with Server(sqlite_url, command="demo") as server:
        phone.goto(re.search(r"A shop that uses it: (\S+)", server.log)[1])
        film = phone.locator("[data-mmfa-shelf=demo-for-you] strong").first
        title = film.inner_text()
        film.click()
        expect(phone.get_by_role("heading", name="More like this")).to_be_visible()

        phone.get_by_role("button", name="Log in").click()

        expect(phone.locator("#who")).to_have_text("ann")
        assert set(phone.locator("#history li").all_inner_texts()) == {f"view {title}", f"click {title}, on a shelf"}
        phone.get_by_role("button", name="Log out").click()
        expect(phone.locator("#history li")).to_have_count(0)
