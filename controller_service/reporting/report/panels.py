"""Which plots a report has, and the points in each."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from controller_service.core.estimates import chart_of, deviation_of, estimate_of
from controller_service.core.signals import Kind
from controller_service.historian.reading.trend import trend_of
from controller_service.historian.samples.counts import CountEntry
from controller_service.historian.samples.offline import MeasurementEntry
from controller_service.reporting.report.source import GAP_PERIODS, HOUR_MS, RunReader, usable
from controller_service.reporting.report.timeline import Charge, Stretch
from drivers.units import UnitError, conversion
from process_models.symbolic import Array

_PREFIXES = ("", "true.", "estimate.", "feedforward.", "setpoint.")  # in the order of drawing
_AIMS = ("feedforward.", "setpoint.")
_COUNT, _PER_ML = "cell_count", "cells/mL"
_SLICES = 600
_MOST_PANELS = 24
_CLOSER_FROM = 3  # the magnification at which a second plot is worth its room


class PlotLine(NamedTuple):
    """NaN breaks it."""

    time_h: Array
    low: Array
    mean: Array
    high: Array


@dataclass
class Panel:
    name: str
    unit: str
    kind: Kind | None = None  # of the signal that has this very name
    is_close_up: bool = False  # of the time in which its loop was in charge
    lines: dict[str, PlotLine] = field(default_factory=dict)  # by prefix
    deviation: PlotLine | None = None  # of the estimate
    offline: list[tuple[float, float]] = field(default_factory=list)  # time in h, value
    counts: list[tuple[float, float, float]] = field(default_factory=list)  # time in h, value, standard deviation


def choose_panels(
    source: RunReader, stretches: list[Stretch], measurements: Sequence[MeasurementEntry], counts: Sequence[CountEntry]
) -> tuple[list[Panel], list[str]]:
    """Return the panels, and the names of those for which there is no room."""
    measurements = [each for each in measurements if not each.withdrawn]
    counts = [each for each in counts if not each.withdrawn_at]
    names = _names(source, [_base(each.signal, source) for each in measurements if each.signal], bool(counts))
    panels: dict[object, Panel] = {name: _panel(source, name) for name in names[:_MOST_PANELS]}
    for each in measurements:
        if each.signal and each.signal_value is not None and _base(each.signal, source) in panels:
            panels[_base(each.signal, source)].offline.append((each.time_h, each.signal_value))
        else:
            own = panels.setdefault((each.name.casefold(), each.unit), Panel(each.name, each.unit))
            own.offline.append((each.time_h, each.value))
    if counts:
        if not (_COUNT in panels and _in_cells_per_ml(panels[_COUNT])):
            panels = {_PER_ML: Panel(_COUNT, _PER_ML), **panels}
        points = [(each.time_h, each.cells_per_ml, each.cells_per_ml_sd or 0.0) for each in counts]
        panels[_PER_ML if _PER_ML in panels else _COUNT].counts = points
    views = (view for each in panels.values() for view in _views(each, source, stretches))
    drawable = [each for each in views if each.lines or each.offline or each.counts]
    room = 2 * _MOST_PANELS
    return drawable[:room], [*names[_MOST_PANELS:], *(each.name for each in drawable[room:])]


def _names(source: RunReader, sampled: list[str], has_counts: bool) -> list[str]:
    """In order of interest."""

    def charts(*kinds: Kind) -> list[str]:
        return [_base(name, source) for kind in kinds for name in source.signals.of_kind(kind)]

    first = charts(Kind.SETPOINT, Kind.MEASUREMENT, Kind.INPUT, Kind.CALCULATED)
    # Estimators and controllers also report figures about themselves, which get no plot.
    estimated = [name for name in charts(Kind.ESTIMATE, Kind.CONTROLLER) if "estimate." in _signals(source, name)]
    names = dict.fromkeys([*first, *sampled, *[_COUNT] * has_counts, *estimated, *charts(Kind.VOLUME, Kind.TRUE)])
    return [name for name in names if _signals(source, name)]


def _signals(source: RunReader, name: str) -> dict[str, str]:
    signals = {prefix: prefix + name for prefix in _PREFIXES} | {"estimate.": estimate_of(name, source.series)}
    return {prefix: signal for prefix, signal in signals.items() if signal in source.series}


def _base(signal: str, source: RunReader) -> str:
    if signal.startswith("estimate."):
        return chart_of(signal, source.series)
    return next((signal.removeprefix(prefix) for prefix in _PREFIXES[1:] if signal.startswith(prefix)), signal)


def _panel(source: RunReader, name: str) -> Panel:
    signals = _signals(source, name)
    lines = {prefix: _line(source, signal) for prefix, signal in signals.items()}
    panel = Panel(name, source.series[next(iter(signals.values()))].unit, source.signals.kinds.get(name))
    panel.lines = _not_empty(lines)
    if "estimate." in panel.lines and (deviation := deviation_of(signals["estimate."])) in source.series:
        panel.deviation = _line(source, deviation)
    return panel


def _line(source: RunReader, signal: str) -> PlotLine:
    start_ms, end_ms = source.run.started_ms, source.end_ms
    trend = trend_of(source.connection, source.series[signal].id, start_ms, end_ms, _SLICES)
    columns = np.array([trend.time_ms, trend.low, trend.mean, trend.high], dtype=float)
    longest_step = GAP_PERIODS * max((end_ms - start_ms) / _SLICES, source.period_ms(signal))
    gaps = np.flatnonzero(np.diff(columns[0]) > longest_step)
    time_ms, low, mean, high = np.insert(usable(columns), gaps + 1, np.nan, axis=1)
    return PlotLine((time_ms - start_ms) / HOUR_MS, low, mean, high)


def _views(panel: Panel, source: RunReader, stretches: list[Stretch]) -> Iterator[Panel]:
    """Leave out the aims of a loop that was off. Add a close-up where, say, a batch phase dwarfs the control."""
    charge = Charge(stretches, {panel.name} if panel.kind is Kind.INPUT else source.inputs_that_steer(panel.name))

    def steered(time_h: Any) -> Any:
        return charge.left_ms(np.round(source.run.started_ms + HOUR_MS * time_h)) >= 0

    closer = {
        prefix: PlotLine(line.time_h, *(np.where(steered(line.time_h), values, np.nan) for values in line[1:]))
        for prefix, line in panel.lines.items()
    }
    aims = {prefix: line for prefix, line in closer.items() if prefix in _AIMS}
    yield replace(panel, lines=_not_empty(panel.lines | aims))
    if "setpoint." in (closer := _not_empty(closer)) and _height(panel.lines) > _CLOSER_FROM * _height(closer):
        offline, counts = [p for p in panel.offline if steered(p[0])], [p for p in panel.counts if steered(p[0])]
        yield replace(panel, is_close_up=True, lines=closer, offline=offline, counts=counts)


def _not_empty(lines: dict[str, PlotLine]) -> dict[str, PlotLine]:
    return {prefix: line for prefix, line in lines.items() if np.isfinite(line.mean).any()}


def _height(lines: dict[str, PlotLine]) -> float:
    values = np.concatenate([line.mean for line in lines.values()])
    return float(np.nanmax(values) - np.nanmin(values))


def _in_cells_per_ml(panel: Panel) -> bool:
    """Change a panel's unit to the counter's, if it can be."""
    for unit in (_PER_ML, "1/mL"):
        with suppress(UnitError):
            scale = conversion(panel.unit, unit)[0]
            panel.lines = {prefix: _scaled(line, scale) for prefix, line in panel.lines.items()}
            panel.deviation = panel.deviation and _scaled(panel.deviation, scale)
            panel.offline = [(time_h, value * scale) for time_h, value in panel.offline]
            panel.unit = _PER_ML
            return True
    return False


def _scaled(line: PlotLine, scale: float) -> PlotLine:
    return PlotLine(line.time_h, scale * line.low, scale * line.mean, scale * line.high)
