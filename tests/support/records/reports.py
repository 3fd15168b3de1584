"""Runs written by hand, and a reader of reports that shares no code with their writer."""

from html.parser import HTMLParser

from controller_service.historian.reading.queries import find_run
from controller_service.historian.records import Event, RunEnded, RunStarted, Sample, Samples
from controller_service.historian.writing.store import store
from controller_service.reporting.report.page import render_report

START_MS = 1_750_000_000_000  # 2025-06-15 15:06:40 UTC
TRICKY = [
    "=1+1",
    "+49 30 1234",
    "-5 mL",
    "@SUM(A1)",
    "{=1+1}",
    "http://example.org/a",
    "007",
    "<script>alert(1)</script><img src=x>",
    "<r><t>bold</t></r>",
    '{{ 7 * 7 }} $\\frac$ & "µ" 酵母 🧫',
    "two\nlines",
]


def at(seconds):
    return START_MS + round(1000 * seconds)


def event(seconds, kind, message="", user="olga", **details):
    return Event("tank", "run-1", at(seconds), kind, user, message, details)


def cycle(seconds, values):
    samples = {name: each if isinstance(each, Sample) else Sample(each) for name, each in values.items()}
    return Samples("run-1", at(seconds), samples)


def record(engine, units, records, config="", end=None):
    ended = [] if end is None else [RunEnded("run-1", at(end))]
    store(engine, [RunStarted("run-1", "tank", START_MS, config, units, False), *records, *ended])
    with engine.connect() as connection:
        return find_run(connection)


def report_of(engine, live=None):
    with engine.connect() as connection:
        return Report(render_report(connection, find_run(connection), live))


class Report(HTMLParser):
    """Each section's text and table rows, by its id. Headings of tables are left out."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.references, self.text, self.rows = set(), [], {"": ""}, {}
        self._section, self._in_cell = "", False
        self.feed(html)
        self.text = {name: " ".join(text.split()) for name, text in self.text.items()}
        self.rows = {
            name: [[" ".join(cell.split()) for cell in row] for row in rows if row] for name, rows in self.rows.items()
        }

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.references += [value for name, value in attributes if name in ("src", "href")]
        self.handle_data(" ")
        if tag == "section":
            self._section = dict(attributes)["id"]
            self.text[self._section], self.rows[self._section] = "", []
        elif tag == "tr":
            self.rows[self._section].append([])
        elif tag == "td":
            self.rows[self._section][-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"

    def handle_data(self, data):
        self.text[self._section] += data
        if self._in_cell:
            self.rows[self._section][-1][-1] += data
