"""A reactor's signals: their kinds and units, and how often each is recorded."""

from collections.abc import Iterable, Iterator, Mapping

from controller_service.core.estimates import estimate_of
from controller_service.core.key_errors import at_key
from controller_service.core.signals import SETPOINT, Kind, SignalSpec, look_up_signal
from controller_service.settings.plan import LoopPlan, MeasurementPlan, ReactorPlan
from controller_service.settings.plan.actuation import Actuation

Declared = Iterator[tuple[str, SignalSpec]]


def collected(*declared: Iterable[tuple[str, SignalSpec]]) -> dict[str, SignalSpec]:
    """Raises ValueError if two have one name."""
    signals: dict[str, SignalSpec] = {}
    for name, spec in (each for group in declared for each in group):
        if name in signals or name == "time_h":
            raise ValueError(f"two signals are named '{name}'; rename or remove one")
        signals[name] = spec
    return signals


def of_kind(kind: Kind, units: Mapping[str, str], prefix: str = "") -> Declared:
    return ((prefix + name, SignalSpec(kind, unit)) for name, unit in units.items())


def of_devices(measurements: Mapping[str, MeasurementPlan], actuation: Actuation) -> Declared:
    """An output that is its own input is one signal."""
    for name, measurement in measurements.items():
        yield name, SignalSpec(Kind.MEASUREMENT, measurement.unit)
        if measurement.raw_name:
            yield measurement.raw_name, SignalSpec(Kind.RAW, measurement.channel.unit)
    yield from of_kind(Kind.INPUT, {name: each.unit for name, each in actuation.inputs.items()})
    yield from of_kind(
        Kind.OUTPUT, {n: each.unit for n, each in actuation.outputs.items() if n not in actuation.inputs}
    )


def of_loops(loops: Mapping[str, LoopPlan]) -> Declared:
    for loop in loops.values():
        estimated = set(map(loop.names.public, loop.estimator.signals if loop.estimator else ()))
        for name, unit in loop.signals.items():
            yield name, SignalSpec(Kind.ESTIMATE if name in estimated else Kind.CONTROLLER, unit)


def setpoint_unit(signal: str, units: Mapping[str, str]) -> str | None:
    """Return the unit of the signal, or else that of its estimate."""
    return units.get(signal, units.get(estimate_of(signal, units)))


def check_needs(loops: Mapping[str, LoopPlan], signals: Mapping[str, SignalSpec]) -> None:
    """A controller could never step without a value that it needs. An estimator may give it more than it records."""
    for name, loop in loops.items():
        if loop.controller:
            with at_key("loops", name, "controller"):
                used = (each for each in loop.controller.uses if each.startswith("true."))
                for needed in (*loop.controller.needs, *used):
                    if not (needed.startswith("estimate") and any(each.estimator for each in loops.values())):
                        look_up_signal(loop.names.public(needed), signals)


def recording_periods(plan: ReactorPlan) -> dict[str, float]:
    """Return the period of each signal: that of the fastest loop that makes or uses it, or else the scan's.

    A formula has that of its fastest operand.
    """
    periods: dict[str, float] = {}
    for loop in sorted(plan.loops.values(), key=lambda each: -each.period):
        periods |= dict.fromkeys(_recorded_with(loop, plan), loop.period)
    for loop in plan.loops.values():
        periods |= dict.fromkeys(loop.signals, loop.period)
    periods = {name: periods.get(name, plan.scan_period) for name in plan.signals}
    for name, measurement in plan.measurements.items():
        periods |= {measurement.raw_name: periods[name]} if measurement.raw_name else {}
    for name, calculated in plan.calculated.items():
        periods[name] = min((periods[each] for each in calculated.sources), default=plan.scan_period)
    return periods


def _recorded_with(loop: LoopPlan, plan: ReactorPlan) -> Iterator[str]:
    for needed in loop.needs:
        yield from plan.measurements_behind(needed)
    for delivery in plan.actuation.deliveries:
        if delivery.inputs.keys() & loop.inputs.keys():
            yield from (*delivery.inputs, *delivery.outputs)
    for signal in loop.controller.setpoints if loop.controller else ():
        yield SETPOINT + signal
        yield from (SETPOINT + name for name, each in plan.schedule.equivalents.items() if each.followed == signal)
