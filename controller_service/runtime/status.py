"""A reactor as it is now."""

import math
from typing import NamedTuple

from controller_service.runtime.reactor import Reactor
from drivers.contract import Quality

_LATE_PERIODS = 3
_LATE_AT_LEAST = 2.0  # s of real time


class Signal(NamedTuple):
    value: float
    unit: str
    quality: Quality
    time: float | None  # UTC


def live_signals(reactor: Reactor) -> dict[str, Signal]:
    """Return each signal of the last cycle. Inputs, set points and lost sensors do not wait for the next."""
    station, now = reactor.station, reactor.station.clock.now()
    found: dict[str, tuple[float, Quality, float]] = {}
    for samples, moment, period in station.run_log.latest.values():
        is_late, time = _is_late(reactor, moment, period), station.clock.utc_at(moment)
        found |= {
            name: (value, Quality.STALE if is_late else quality, time) for name, (value, quality) in samples.items()
        }
    time = station.clock.utc_at(now)
    for name, sensor in station.sensors.items():
        if sensor.lost or name not in found or found[name][1] != Quality.GOOD:
            value, raw, quality, _ = sensor.latest
            found[name] = (value, quality, time)
            if sensor.plan.raw_name:
                found[sensor.plan.raw_name] = (raw, quality, time)
    found |= {name: (*sample, time) for name, sample in station.gate.samples(reactor.plan.actuation.inputs).items()}
    for name, reference in station.setpoints.references.items():
        found[f"setpoint.{name}"] = (reference.at(station.setpoints.time_h(now))[0], Quality.GOOD, time)
    unreported = {name for loop in reactor.loops for name in loop.unreported}
    return {
        name: Signal(found[name][0], unit, *found[name][1:])
        if name in found
        else Signal(math.nan, unit, Quality.STALE, None)
        for name, unit in reactor.units.items()
        if name not in unreported
    }


def late_loops(reactor: Reactor) -> list[str]:
    """Return the loops that are not keeping their cycle."""
    return [loop.name for loop in reactor.loops if _is_late(reactor, loop.completed_at, loop.ticker.period)]


def _is_late(reactor: Reactor, moment: float, period: float) -> bool:
    clock = reactor.station.clock
    return clock.now() - moment > max(_LATE_PERIODS * period, _LATE_AT_LEAST * clock.speed)
