"""From the columns of a file or a stored run to the data of a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller_service.analysis.fitting.data import Data, TimeSeries
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import Kind
from controller_service.loop_spec import check_range
from controller_service.settings.plan import ReactorPlan
from drivers.units import conversion, parse_quantity
from process_models.model import Variable
from process_models.symbolic import Array

_NOT_MEASURED = ("true.", "estimate.", "estimate_sd.", "setpoint.", "feedforward.")  # of a file's columns
_COMPUTED = (Kind.TRUE, Kind.ESTIMATE, Kind.SETPOINT, Kind.CONTROLLER)
_ROUNDING_H = 1e-6


@dataclass(frozen=True)
class FitSource:
    title: str
    time_h: Array
    names: Sequence[str]
    unit: Callable[[str], str | None]
    numbers: Callable[[str], Array]  # NaN where there is no good value
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of a stored run's signals


def gather(
    plan: ReactorPlan,
    source: FitSource,
    columns: Mapping[str, str],
    held: Mapping[str, str],
    cycles: Mapping[str, float],
) -> Data:
    """`cycles` has the period, in s, at which the service records each measurement. Raises ValueError."""
    chosen = _choose_columns(plan, source, columns)
    inputs = _held_inputs(plan, held)
    for each in plan.model.inputs:
        if each.name not in inputs:
            inputs[each.name] = _input(plan, source, each, chosen.get(each.name))
    begin = max((each.time_h[0] for each in inputs.values()), default=-np.inf)
    measurements, notes = {}, []
    for variable in plan.model.observables:
        if (series := _measurement(plan, source, variable, chosen)) is None:
            continue
        if not len(series.values):
            notes.append(f"There are no good values of {variable.name}.")
            continue
        if early := np.count_nonzero(series.time_h < begin):
            notes.append(f"{early} values of {variable.name} were left out, because no input is given before them.")
        if variable.name in cycles:
            reading = plan.devices[plan.measurements[variable.name].device].period
            series = _as_recorded(series, source, cycles[variable.name], reading)
        if (known := series.time_h - series.window_h >= begin).any():
            measurements[variable.name] = TimeSeries(
                series.time_h[known], series.values[known], series.readings, series.spacing_h
            )
    if not measurements:
        wanted = ", ".join(each.name for each in plan.model.observables)
        raise ValueError(
            f"{source.title}: there are no usable values of {wanted}; name a column with --column SIGNAL=COLUMN. "
            f"The columns are {', '.join(source.names)}. {' '.join(notes)}".rstrip()
        )
    return Data(inputs, measurements, tuple(notes))


def _choose_columns(plan: ReactorPlan, source: FitSource, given: Mapping[str, str]) -> dict[str, str]:
    raw = [each.raw_name for each in plan.measurements.values() if each.raw_name]
    signals = dict.fromkeys([*(each.name for each in (*plan.model.observables, *plan.model.inputs)), *raw])
    for signal, column in given.items():
        with at_key(f"--column {signal}"):
            look_up(signal, signals, "signal of the model")
            if (
                source.kinds[column] in _COMPUTED
                if column in source.kinds
                else column.lower().startswith(_NOT_MEASURED)
            ):
                raise ValueError(f"'{column}' was computed, not measured, so it cannot be data")
            source.numbers(column)
    by_signal = {"_".join(name.lower().split()): name for name in source.names if name not in given.values()}
    for name, measurement in plan.measurements.items():
        if measurement.raw_name in given:
            by_signal.pop(name, None)
    return {name: by_signal[name.lower()] for name in signals if name.lower() in by_signal} | dict(given)


def _column(source: FitSource, column: str, unit: str) -> TimeSeries:
    """A column with no unit is taken to be in `unit`."""
    values = source.numbers(column)
    with at_key(f"{source.title}, column '{column}'"):
        scale, offset = conversion(source.unit(column) or unit, unit)
    good = np.flatnonzero(np.isfinite(values) & np.isfinite(source.time_h))
    good = good[np.argsort(source.time_h[good], kind="stable")]
    return TimeSeries(source.time_h[good], values[good] * scale + offset)


def _constant(value: float) -> TimeSeries:
    return TimeSeries(np.array([-np.inf]), np.array([value]))


def _held_inputs(plan: ReactorPlan, held: Mapping[str, str]) -> dict[str, TimeSeries]:
    inputs = {}
    for name, written in held.items():
        with at_key(f"--input {name}"):
            variable = look_up(name, {each.name: each for each in plan.model.inputs}, "input")
            inputs[name] = _constant(check_range(parse_quantity(written, variable.unit, bare=True), variable))
    return inputs


def _input(plan: ReactorPlan, source: FitSource, variable: Variable, column: str | None) -> TimeSeries:
    name = variable.name
    if column and len((series := _column(source, column, variable.unit)).values):
        return series
    if name in plan.actuation.inputs:
        raise ValueError(
            f"{source.title}: there are no values of the input {name}; name its column with --column {name}=COLUMN, "
            f"or give a constant with --input {name}=VALUE"
        )
    return _constant(plan.initial[name])


def _measurement(
    plan: ReactorPlan, source: FitSource, variable: Variable, chosen: Mapping[str, str]
) -> TimeSeries | None:
    if variable.name in chosen:
        return _column(source, chosen[variable.name], variable.unit)
    sensor = plan.measurements.get(variable.name)
    if sensor is None or sensor.raw_name is None or sensor.raw_name not in chosen:
        return None
    raw = _column(source, chosen[sensor.raw_name], sensor.channel.unit)
    values = np.array([sensor.calibration.to_value(each) for each in raw.values.tolist()])
    return TimeSeries(raw.time_h[np.isfinite(values)], values[np.isfinite(values)])


def _as_recorded(series: TimeSeries, source: FitSource, cycle: float, reading: float) -> TimeSeries:
    """If the service wrote the series, a value is a cycle's mean, and is repeated until there is a new one."""
    if not source.kinds and not any(name.startswith(_NOT_MEASURED) or name == "time_utc" for name in source.names):
        gaps = 3600 * np.diff(series.time_h)
        if not (len(gaps) and abs(np.median(gaps) / cycle - 1) < 0.01):
            return series
    renewal = np.floor((series.time_h + _ROUNDING_H) * 3600 / max(cycle, reading))
    new = np.append(True, (np.diff(renewal) != 0) | (np.diff(series.values) != 0))
    return TimeSeries(series.time_h[new], series.values[new], max(1, round(cycle / reading)), reading / 3600)
