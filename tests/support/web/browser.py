"""Headless Chromium, as fixtures."""

import pytest
from playwright.sync_api import sync_playwright

from tests.support import program


@pytest.fixture(scope="module")  # no wider: Playwright keeps an event loop running, which async tests cannot share
def browser():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a page, in a time zone that is not the site's. The test fails on a console error or an outside request."""
    faults, contexts = [], []

    def visit(url, width=1200, unreachable=False, **options):
        contexts.append(
            browser.new_context(viewport={"width": width, "height": 900}, timezone_id="Pacific/Auckland", **options)
        )
        page, home = contexts[-1].new_page(), url.partition("#")[0]
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith((home, "data:")) or faults.append(request.url))
        page.on("console", lambda line: (unreachable and "Failed to load" in line.text) or faults.append(line.text))
        page.goto(url)
        page.wait_for_selector("body[data-drawn]")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not faults
