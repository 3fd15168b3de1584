"""Off-line measurements, such as a dry weight. Each is an event of its run, and so is its withdrawal."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeAlias

from sqlalchemy import Connection, Engine, select

from controller_service.core.estimates import estimate_of
from controller_service.historian.cells import as_datetime
from controller_service.historian.connections.engines import take_turns, writing
from controller_service.historian.reading.queries import StoredRun, StoredSeries, find_run, series_of
from controller_service.historian.records import Event
from controller_service.historian.samples.notes import LONGEST_NOTE, RunSpan, as_ms, check_text, entered
from controller_service.historian.tables import events
from controller_service.historian.writing.store import add_event
from drivers.units import UnitError, check_unit, convert

OnStored: TypeAlias = Callable[[Event], None]

_ADDED, _WITHDRAWN = "measurement", "measurement-withdrawn"
_LONGEST_NAME = 60
_BENCH_NAMES = {  # what people call the signals of the bundled models
    "biomass": r"(cell_)?dry_(cell_)?(weight|mass)|cdw|dcw",
    "substrate": r"(residual_)?glucose",
    "optical_density": r"od_?\d*",
}


class NoSuchMeasurement(ValueError):
    """The run has none of that number."""


@dataclass(frozen=True)
class OfflineResult:
    """What was measured. Raises ValueError if it cannot be stored."""

    name: str
    value: float
    unit: str
    note: str = ""

    def __post_init__(self) -> None:
        check_text(self.name, "name", _LONGEST_NAME)
        check_text(self.unit, "unit", _LONGEST_NAME)
        check_text(self.note, "note", LONGEST_NOTE)
        if not self.name.strip() or self.name.splitlines() != [self.name]:
            raise ValueError("the name must say in one line what was measured, such as 'dry weight'")
        if not math.isfinite(self.value):
            raise ValueError("the value must be a finite number")
        check_unit(self.unit)


@dataclass(frozen=True)
class MeasurementEntry:
    number: int  # from 1 in each run
    name: str
    value: float
    unit: str
    sampled_at: datetime
    time_h: float
    note: str
    user: str
    withdrawn: bool
    signal: str | None  # the recorded one that it can be drawn on
    signal_value: float | None  # in that signal's unit


def list_measurements(connection: Connection, run: StoredRun) -> list[MeasurementEntry]:
    """Return them in the order of sampling, withdrawn ones too."""
    query = select(events).where(events.c.run_id == run.number, events.c.kind.in_((_ADDED, _WITHDRAWN)))
    rows = connection.execute(query.order_by(events.c.time_ms, events.c.id)).all()
    withdrawn = {row.details["number"] for row in rows if row.kind == _WITHDRAWN}
    series = series_of(connection, run)
    entries = []
    for row in (each for each in rows if each.kind == _ADDED):
        number, name, value, unit, note = (row.details[key] for key in ("number", "name", "value", "unit", "note"))
        when = as_datetime(row.time_ms), (row.time_ms - run.started_ms) / 3.6e6
        drawn = _on_signal(name, value, unit, series)
        entries.append(
            MeasurementEntry(number, name, value, unit, *when, note, row.user_name, number in withdrawn, *drawn)
        )
    return entries


def add_measurement(
    engine: Engine,
    run: StoredRun,
    finding: OfflineResult,
    sampled_at: datetime | None,
    user: str,
    now: datetime,
    on_stored: OnStored | None = None,
) -> MeasurementEntry:
    """Without `sampled_at` the sample is of now. Raises ValueError if that time is not within the run."""
    if sampled_at is None and run.ended_ms is not None:
        raise ValueError(f"the run {run.name} has ended, so say when the sample was drawn")
    time_ms = RunSpan(run.reactor, run.name, run.started_ms, run.ended_ms).place(sampled_at, now)
    with writing(engine) as connection:
        run = _take_run(connection, run.name)
        number = len(list_measurements(connection, run)) + 1
        message = f"Measured {_describe(finding)}" + (f" ({finding.note})" if finding.note else "")
        details = {"number": number, **vars(finding), **entered(now)}
        add_event(connection, event := Event(run.reactor, run.name, time_ms, _ADDED, user, message, details))
        entry = _find(connection, run, number)
    if on_stored:
        on_stored(event)
    return entry


def withdraw_measurement(
    engine: Engine, run: StoredRun, number: int, user: str, now: datetime, on_stored: OnStored | None = None
) -> MeasurementEntry:
    """Mark it as wrong, and keep it. Repeating this changes nothing. Raises NoSuchMeasurement."""
    with writing(engine) as connection:
        run = _take_run(connection, run.name)
        entry = _find(connection, run, number)
        if entry.withdrawn:
            return entry
        message = f"Withdrew measurement {number}, {_describe(entry)}"
        time_ms = max(as_ms(now), as_ms(entry.sampled_at))
        event = Event(run.reactor, run.name, time_ms, _WITHDRAWN, user, message, {"number": number})
        add_event(connection, event)
    if on_stored:
        on_stored(event)
    return replace(entry, withdrawn=True)


def _take_run(connection: Connection, name: str) -> StoredRun:
    """Look it up afresh, because a restore changes its number."""
    take_turns(connection, [name])
    return find_run(connection, name)


def _find(connection: Connection, run: StoredRun, number: int) -> MeasurementEntry:
    for entry in list_measurements(connection, run):
        if entry.number == number:
            return entry
    raise NoSuchMeasurement(f"the run {run.name} has no off-line measurement {number}")


def _describe(measured: OfflineResult | MeasurementEntry) -> str:
    return f"{measured.name}: {measured.value:.10g} {measured.unit}".rstrip()


def _on_signal(
    name: str, value: float, unit: str, series: Mapping[str, StoredSeries]
) -> tuple[str | None, float | None]:
    """Find the signal of that name, or else its estimate, whose unit measures the same thing."""
    key = re.sub(r"[\s-]+", "_", name.strip().lower())
    meanings = [key, *(signal for signal, pattern in _BENCH_NAMES.items() if re.fullmatch(pattern, key))]
    known = {signal.lower(): signal for signal in series}
    for candidate in (each for meaning in meanings for each in (meaning, estimate_of(meaning, known))):
        if signal := known.get(candidate):
            with suppress(UnitError):
                if math.isfinite(converted := convert(value, unit, series[signal].unit)):
                    return signal, converted
    return None, None
