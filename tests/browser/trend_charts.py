"""Shows the trends alone on a page of the real service, and reads back what they drew and asked for."""

import math
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

from controller_service.historian.records import Event, RunEnded, RunStarted, Sample, Samples
from drivers.contract import Quality

START = 1_700_000_000_000  # Tuesday 14 November 2023, 22:13:20 UTC
MARKUP = '<img src=x onerror="alert(1)"><b>foam</b>'

_PAGE = """<!doctype html><meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
<link rel="stylesheet" href="static/vendor/uPlot.min.css"><link rel="stylesheet" href="static/theme.css">
<link rel="stylesheet" href="static/trends/trends.css"><script src="static/vendor/uPlot.iife.min.js"></script><main>"""
_KEEP_PLOTS = """() => {
    uPlot = new Proxy(uPlot, { construct: (real, given) => (given[2].plot = new real(...given)) });
}"""
_MOUNT = """async (options) => {
    window.trends?.destroy();
    window.trends = (await import("/static/trends/trends.js")).createTrends(document.querySelector("main"), options);
}"""
_INKED = """({ plot }, [pen, x, y]) => {
    const hex = getComputedStyle(document.body).getPropertyValue(`--${pen}`).trim();
    const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const { data } = plot.ctx.getImageData(plot.valToPos(x, "x", true) - 2, plot.valToPos(y, "y", true) - 2, 5, 5);
    const matches = (at) => data[at + 3] > 30 && wanted.every((part, index) => Math.abs(data[at + index] - part) < 12);
    return [...Array(25).keys()].some((pixel) => matches(4 * pixel));
}"""
_SOLIDITY = """({ plot }, y) => {
    const { data } = plot.ctx.getImageData(plot.bbox.left, plot.valToPos(y, "y", true) - 1, 120, 3);
    const solid = (x) => [0, 1, 2].some((row) => data[4 * (120 * row + x) + 3] > 160);
    return [...Array(120).keys()].filter(solid).length / 120;
}"""


def at(hours):
    return START + round(3.6e6 * hours)


def begun(name):
    units = {
        "level": "g/L",
        "setpoint.level": "g/L",
        "flow": "mL/min",
        "estimate.rate": "1/h",
        "estimate_sd.rate": "1/h",
    }
    config = "[measurements.level]\n[inputs.flow]\n[model.parameters]\nrate = 1"
    return RunStarted(name, "retired", START, config, units, False)


def cycle(name, hours, level, quality=Quality.GOOD):
    steady = {"setpoint.level": 3.0, "flow": 7.0, "estimate.rate": 0.5, "estimate_sd.rate": 0.05}
    return Samples(name, at(hours), {"level": Sample(level, quality), **{k: Sample(v) for k, v in steady.items()}})


def happened(name, hours, kind, message, **details):
    return Event("retired", name, at(hours), kind, "night shift", message, details)


def three_weeks():
    """A level of 2, but 9 in the one sample at 106 h, bad from 200 to 220 h, and unrecorded from 300 to 320 h."""
    yield begun("weeks")
    for hours in (sixth / 6 for sixth in range(6 * 504 + 1)):
        if 200 < hours < 220:
            yield cycle("weeks", hours, math.nan, Quality.BAD)
        elif not 300 < hours < 320:
            yield cycle("weeks", hours, 9.0 if hours == 106 else 2.0)
    yield happened("weeks", 50, "note", MARKUP)
    yield happened("weeks", 150, "recipe", "Phase 2: wash")
    yield happened("weeks", 250, "calibration", "Has no mark")
    yield happened("weeks", 260, "alarm", "Has no mark, being a prompt", alarm="prompt", priority="low")
    yield happened("weeks", 270, "count", "Imported count 1", count=1, sampled_h=200)
    yield happened("weeks", 280, "count-withdrawn", "Has no mark of its own", count=1)
    yield from (happened("weeks", 400 + n / 25, "alarm", f"Foam {n}", priority="low") for n in range(2100))
    yield happened("weeks", 410.5, "alarm", "Vessel overflows", priority="high")
    yield RunEnded("weeks", at(504))


class Charts:
    def __init__(self, page, url):
        self.page, self.url, self.requests, self.errors = page, url.rstrip("/"), [], []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        policy = {"Content-Security-Policy": page.request.get(url).headers["content-security-policy"]}
        page.route("**/alone", lambda route: route.fulfill(body=_PAGE, content_type="text/html", headers=policy))
        page.goto(f"{self.url}/alone")
        page.evaluate(_KEEP_PLOTS)

    def mount(self, run, **options):
        self.page.evaluate(_MOUNT, {"run": run, **options})

    def show(self, run, **options):
        self.mount(run, **options)
        self.settle()

    def settle(self):
        expect(self.page.locator(".trends")).to_have_attribute("aria-busy", "false", timeout=30_000)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.settle()

    def chart(self, title):
        return self.page.get_by_role("figure", name=title, exact=True)

    def titles(self):
        return self.page.locator(".plot-title").all_text_contents()

    def inked(self, title, pen, x, y):
        """Whether that pen has drawn within two pixels of a point."""
        return self.chart(title).locator(".plot-holder").evaluate(_INKED, [pen, x, y])

    def solidity(self, title, y):
        """The share of a level line's first 120 pixels that is inked."""
        return self.chart(title).locator(".plot-holder").evaluate(_SOLIDITY, y)

    def range(self):
        """The hours on the time axis, which must be the same in every chart."""
        script = "holders => holders.map(({ plot }) => [plot.scales.x.min, plot.scales.x.max])"
        [only] = {tuple(each) for each in self.page.locator(".plot-holder").evaluate_all(script)}
        return only

    def place(self, hours):
        """Where that hour of the first chart is on the screen."""
        box, (start, end) = self.page.locator(".u-over").first.bounding_box(), self.range()
        return box["x"] + box["width"] * (hours - start) / (end - start), box["y"] + box["height"] / 2

    def asked(self, route):
        return [parse_qs(urlsplit(url).query) for url in self.requests if urlsplit(url).path.endswith(route)]
