"""The API reference, in real Chromium."""

from playwright.sync_api import expect

from tests.support import Server


def test_swagger_ui_sends_a_request_with_the_api_token(page, sqlite_url):
    with Server(sqlite_url, api_token="secret") as server:
        assert "script-src 'self';" in page.goto(f"{server.url}/docs").headers["content-security-policy"]
        page.get_by_text("/status", exact=True).click()
        answer = page.locator(".live-responses-table")
        page.get_by_role("button", name="Execute").click()
        expect(answer).to_contain_text("401")

        page.get_by_role("button", name="Authorize", exact=True).click()
        page.locator(".modal-ux input").fill("secret")
        page.keyboard.press("Enter")
        page.locator(".modal-ux").get_by_role("button", name="Close").last.click()
        page.get_by_role("button", name="Execute").click()
        expect(answer).to_contain_text('"items": 0')
