"""The console in a real browser, watched for errors and for requests that leave the service."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.support.accounts import PASSWORD

MARKUP = '<img src=x onerror="alert(1)"><b>foam</b>'
GONE = ("ERR_CONNECTION_REFUSED", "ERR_CONNECTION_RESET", "ERR_EMPTY_RESPONSE")

# Where a pen has left ink on a chart: for each column of pixels, its highest point. Both run from 0 to 1 over the plot.
_INK = """(chart, pen) => {
    const canvas = chart.querySelector("canvas"), plot = chart.querySelector(".u-over");
    if (!canvas?.width) return [];
    const hex = getComputedStyle(chart).getPropertyValue(`--${pen}`).trim();
    const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const { offsetLeft, offsetTop, offsetWidth: width, offsetHeight: height } = plot, found = [];
    const { data } = canvas.getContext("2d").getImageData(offsetLeft, offsetTop, width, height);
    const isInk = (at) => data[at + 3] > 150 && wanted.every((part, index) => Math.abs(data[at + index] - part) < 10);
    for (let x = 0; x < width; x++) {
        const y = [...Array(height).keys()].find((y) => isInk(4 * (y * width + x)));
        if (y !== undefined) found.push([x / width, 1 - y / height]);
    }
    return found;
}"""

expect.set_options(timeout=30_000)


class Console:
    def __init__(self, page, url):
        self.page, self.url, self.requests, self.errors, self.excused = page, url.rstrip("/"), [], [], []
        self.dialog, self.stop = page.get_by_role("dialog"), page.get_by_role("button", name=re.compile(r"^Stop\b"))
        self.attention = self.panel("Needs attention")
        page.context.on("request", lambda request: self.requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("dialog", lambda dialog: (self.errors.append(f"a script ran: {dialog.message}"), dialog.dismiss()))

    def open(self, route=""):
        self.page.goto(f"{self.url}/#/{route}")

    def excuse(self, *causes):
        """Chromium itself logs each request that fails. `causes` are statuses, or its names of network errors."""
        self.excused += [f"status of {each}" if isinstance(each, int) else f"net::{each}" for each in causes]

    def check(self):
        def is_excused(line):
            return line.startswith("Failed to load resource: ") and any(each in line for each in self.excused)

        assert not [line for line in self.errors if not is_excused(line)]
        assert not [url for url in self.requests if not url.startswith(f"{self.url}/")]

    def api(self, method, path, body=None):
        reply = self.page.request.fetch(f"{self.url}/api/v1/{path}", method=method, data=body)
        assert reply.ok, reply.text()
        return reply.json()

    def panel(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def value(self, name):
        """Of the first tile or line of this name."""
        return self.page.get_by_role("group", name=name, exact=True).first.locator(".reading")

    def tab(self, name):
        self.page.get_by_role("navigation", name="Views of").get_by_role("link", name=name, exact=True).click()

    def press(self, name, within=None):
        (within or self.page.locator("main")).get_by_role("button", name=name, exact=True).click()

    def confirm(self, action, *facts):
        for fact in facts:
            expect(self.dialog).to_contain_text(fact)
        self.press(action, self.dialog)

    def log_in(self, name, password=PASSWORD):
        self.page.locator("#login").get_by_label("Name").fill(name)
        self.page.get_by_label("Password").fill(password)
        self.press("Log in", self.page)

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    def after_refresh(self):
        """Returns once the page has shown an answer that it asked for after this call."""
        for _ in range(2):
            with self.page.expect_request("**/overview"):
                pass


def ink(chart, pen):
    return chart.evaluate(_INK, pen)


@contextmanager
def watched(browser, url):
    with browser.new_context(viewport={"width": 1440, "height": 900}, timezone_id="Asia/Tokyo") as context:
        console = Console(context.new_page(), url)
        yield console
    console.check()


def write_configs(folder, **texts):
    """Each reactor gets its keyword as its name. Returns the files."""
    for name, text in texts.items():
        renamed = re.sub(r'^name = ".*"', f'name = "{name}"', text, count=1, flags=re.MULTILINE)
        (folder / f"{name}.toml").write_text(renamed, encoding="utf-8")
    return [f"{name}.toml" for name in texts]
