import pytest
from playwright.sync_api import sync_playwright

from tests.browser.console import watched
from tests.support.common import outside_program

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")  # Playwright keeps an event loop running, which would upset the async tests
def browser():
    program = outside_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def console(browser, service):
    """On the module's `service`. It must log no error, and ask nothing of any other address."""
    with watched(browser, service.url) as console:
        yield console
