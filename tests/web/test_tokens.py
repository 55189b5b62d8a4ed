"""Signing in and out, and an empty console, in real Chromium."""

import shlex

import pytest
from playwright.sync_api import expect

from mmfa.store.database import Database
from tests.support import Server, fill


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with Database(str(tmp_path_factory.mktemp("tokens") / "the shop's.db")) as database:
        yield database


@pytest.fixture(scope="module")
def server(database):
    with Server(database.url, api_token="secret") as server:
        yield server


def sign_in(page, label, token):
    page.get_by_label(label).fill(token)
    page.keyboard.press("Enter")


def answer_to_status(page):
    page.get_by_role("button", name="Execute").click()
    return page.locator(".live-responses-table")


def test_swagger_ui_sends_a_request_with_the_token_that_it_is_given(page, server):
    assert "script-src 'self';" in page.goto(f"{server.url}/docs").headers["content-security-policy"]
    page.get_by_text("/status", exact=True).click()
    expect(answer_to_status(page)).to_contain_text("401")
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill("secret")
    page.keyboard.press("Enter")
    page.locator(".modal-ux").get_by_role("button", name="Close").last.click()
    expect(answer_to_status(page)).to_contain_text('"items": 0')


def test_a_refused_or_outdated_admin_token_does_not_displace_the_api_token(page, server):
    page.goto(f"{server.url}/#/models")
    sign_in(page, "API token", "secret")
    sign_in(page, "Admin token", "secret")
    expect(page.get_by_role("alert")).to_contain_text("refused")
    page.evaluate("sessionStorage.setItem('admin-token', 'outdated')")
    page.get_by_role("link", name="API").click()
    page.get_by_text("/status", exact=True).click()
    expect(answer_to_status(page)).to_contain_text('"items": 0')


def test_with_nothing_to_show_it_gives_commands_for_this_database(page, server, database):
    page.goto(server.url)
    sign_in(page, "API token", "secret")
    expect(page.locator("main")).to_contain_text("mmfa import")
    *command, url = shlex.split(page.locator("pre").first.inner_text().splitlines()[-1])
    assert command == ["mmfa", "train", "--db"]
    with Database(url, create=False) as named:
        fill(named, train=False)
    page.reload()
    expect(page.locator("main")).to_contain_text("No model yet")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("API token")).to_be_focused()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_changed_token_is_asked_for_and_the_form_behind_it_is_then_saved(page, server, database):
    fill(database)
    page.goto(f"{server.url}/#/add")
    sign_in(page, "API token", "secret")
    page.get_by_label("Title").fill("Typed before")
    page.evaluate("sessionStorage.setItem('api-token', 'outdated')")
    page.get_by_role("button", name="Add").click()
    sign_in(page, "API token", "secret")
    expect(page.get_by_role("heading", level=1)).to_have_text("Typed before")
