import pytest
from playwright.sync_api import sync_playwright

from tests.support import outside_program

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")  # Playwright keeps an event loop running, which would upset the async tests
def browser():
    program = outside_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """A page whose scripts must not throw."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    errors = []
    page.on("pageerror", errors.append)
    yield page
    page.close()
    assert not errors
