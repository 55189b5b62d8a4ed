import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import unavailable


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        unavailable("there is no Chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """It fails a test in which a script fails, a policy is broken, text becomes markup or another host is asked."""
    with browser.new_context() as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        yield page
        assert page.locator("main img, main u").count() == 0
        assert faults == []


@pytest.fixture
def phone(page):
    """A narrow page, which fails a test that leaves it wider than the screen."""
    page.set_viewport_size({"width": 360, "height": 700})
    yield page
    assert page.locator("html").evaluate("root => root.scrollWidth") <= 360
