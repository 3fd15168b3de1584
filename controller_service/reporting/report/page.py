"""Gathers a report's parts, and fills in its template."""

import time
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from sqlalchemy import Connection

from controller_service.historian.cells import printable
from controller_service.historian.reading.queries import StoredRun
from controller_service.historian.samples.counts import list_counts
from controller_service.historian.samples.offline import list_measurements
from controller_service.reporting.report import wording
from controller_service.reporting.report.alarms import alarm_history
from controller_service.reporting.report.drawing import draw
from controller_service.reporting.report.marks import marks_of
from controller_service.reporting.report.medium import deliveries
from controller_service.reporting.report.panels import choose_panels
from controller_service.reporting.report.phases import recipes_of
from controller_service.reporting.report.source import HOUR_MS, RunReader, excerpt
from controller_service.reporting.report.timeline import standing_of, stretches_of
from controller_service.reporting.report.tracking import tracking_errors
from process_models.equipment.delivery import OutputRole

_IN_THE_ALARM_TABLE = ("alarm", "alarm-cleared")


def render_report(connection: Connection, run: StoredRun, live: bool | None = None) -> str:
    """`live` says whether the run is still being recorded, where that is known."""
    source, now_ms = RunReader(connection, run), round(1000 * time.time())
    about = {"made_ms": now_ms, "version": version("fermentd"), "standing": standing_of(source, now_ms, live)}
    return _environment(source).get_template("report.html").render(source=source, run=run, **about, **_parts(source))


def _parts(source: RunReader) -> dict[str, Any]:
    stretches, recipes, delivered = stretches_of(source), recipes_of(source), deliveries(source)
    measurements, counts = list_measurements(source.connection, source.run), list_counts(source.connection, source.run)
    marks = marks_of(source, recipes, stretches)
    panels, not_drawn = choose_panels(source, stretches, measurements, counts)
    modes: dict[str, float] = {}
    for each in stretches:
        modes[each.mode] = modes.get(each.mode, 0.0) + (each.end_ms - each.start_ms) / HOUR_MS
    calibrations = {(each.details["signal"], each.details.get("date")): each for each in source.events("calibration")}
    return {
        "modes": {mode: hours for mode, hours in modes.items() if hours >= 1 / 3600},
        "marks": marks,
        "plots": [(panel, draw(panel, marks)) for panel in panels],
        "not_drawn": not_drawn,
        "tracking": list(tracking_errors(source, stretches)),
        "delivered": delivered,
        "feeds": [each for each in delivered if each.role is OutputRole.FEED],
        "recipes": [(each, excerpt(each.phases)) for each in recipes],
        "alarms": alarm_history(source),
        "notes": excerpt(source.events("note")),
        "measurements": excerpt(measurements),
        "counts": excerpt(counts),
        "trail": excerpt(each for each in source.events() if each.kind not in _IN_THE_ALARM_TABLE),
        "stored_calibrations": [each.details for each in calibrations.values() if "slope" in each.details],
        "inline_calibrations": list(source.setup.inline_calibrations()),
    }


def _environment(source: RunReader) -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (wording.number, wording.quantity, wording.duration, wording.utc, wording.words, source.hours)
    environment.filters.update({each.__name__: each for each in filters})
    return environment
