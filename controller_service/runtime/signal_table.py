"""The one table of a reactor's signals. Loops, interlocks, alarms, recipes, records and the console read it."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Protocol

from controller_service.core.signals import SETPOINT, Kind, SignalSpec, stale_after, worst
from controller_service.historian.records import Sample
from controller_service.runtime.io.sensors import Sensor
from controller_service.runtime.safety.gate import SafetyGate
from controller_service.runtime.safety.inventory import Inventory
from controller_service.runtime.setpoints import Setpoints
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.plan import ReactorPlan
from drivers.contract import Quality

UNKNOWN = Sample(math.nan, Quality.STALE)


class Observer(Protocol):
    """Values that are recorded and never used for control, such as a simulated plant's own."""

    @property
    def units(self) -> Mapping[str, str]: ...

    def values(self) -> Mapping[str, float]: ...


class Signal(NamedTuple):
    """One row of the table."""

    value: float
    unit: str
    quality: Quality
    time: float | None  # UTC
    kind: Kind


class _Published(NamedTuple):
    samples: Mapping[str, Sample] | None  # None while their source has not begun
    moment: float
    stale_at: float


class SignalTable:
    """Every signal by name.

    Means of readings, estimates and controllers' reports are published to it, and go stale. Inputs, outputs, set points
    and volumes are asked of their keepers, and formulas worked out, whenever they are read.
    """

    def __init__(
        self,
        plan: ReactorPlan,
        clock: Clock,
        sensors: Mapping[str, Sensor],
        gate: SafetyGate,
        setpoints: Setpoints,
        inventory: Inventory,
        observer: Observer | None,
    ) -> None:
        observed = observer.units if observer else {}
        self.specs = {**plan.signals, **{name: SignalSpec(Kind.TRUE, unit) for name, unit in observed.items()}}
        self._calculated, self._sources_of = plan.calculated, plan.sources_of
        self._clock, self._gate, self._setpoints, self._inventory = clock, gate, setpoints, inventory
        self._sensors = {**sensors, **{each.plan.raw_name: each for each in sensors.values() if each.plan.raw_name}}
        self._inputs_of = {name: each.inputs for each in plan.actuation.deliveries for name in each.outputs}
        self._published: dict[str, _Published] = {}
        self._estimates: dict[str, _Published] = {}

    def publish(self, names: Iterable[str], samples: Mapping[str, Sample] | None, moment: float, period: float) -> None:
        """Replace these signals, whose source has this period. None says that it has not begun, as between runs."""
        stale_at = moment + stale_after(period, self._clock.speed)
        self._published.update(dict.fromkeys(names, _Published(samples, moment, stale_at)))

    def publish_estimates(
        self, names: Iterable[str], samples: Mapping[str, Sample] | None, moment: float, period: float
    ) -> None:
        """As `publish`, for what every controller is given. A profile's value is a list."""
        self.publish(names, samples, moment, period)
        self._estimates.update({name: self._published[name] for name in names})

    def estimates(self) -> dict[str, Any]:
        """Return the good ones."""
        now = self._clock.now()
        return {
            name: sample.value
            for name, (samples, _, stale_at) in self._estimates.items()
            if samples and now <= stale_at and (sample := samples.get(name, UNKNOWN)).quality is Quality.GOOD
        }

    def current(self, name: str, since: float = -math.inf) -> Sample:
        """Return its value, for which a measurement is averaged. One published before `since` is unknown."""
        return self._resolve(name, {}, lambda source: self._look_up(source, since))

    def reading(self, name: str) -> Sample:
        """Return its value from the latest single readings."""
        return self._resolve(name, {}, self._read)

    def given(self, name: str, samples: Mapping[str, Sample]) -> Sample:
        """Return its value from these samples, such as a loop's own means, as far as they go."""
        return self._resolve(name, dict(samples), self._look_up)

    def reported(self, names: Iterable[str]) -> dict[str, Sample]:
        """Return those of these signals that their sources have published."""
        now, found = self._clock.now(), {}
        for name in names:
            samples, _, stale_at = self._published.get(name, (None, 0.0, 0.0))
            if samples and name in samples:
                found[name] = samples[name] if now <= stale_at else Sample(samples[name].value, Quality.STALE)
        return found

    def is_awaited(self, name: str) -> bool:
        """Return whether it needs an estimator or controller that has had no cycle in this run, and is not late."""
        published = (self._published.get(source) for source in self._sources_of(name))
        return any(each and each.samples is None and self._clock.now() <= each.stale_at for each in published)

    def snapshot(self) -> dict[str, Signal]:
        """Return every signal. A sensor whose mean is not good shows its latest reading."""
        now, samples, moments = self._clock.now(), {}, {}
        for name in self.specs.keys() - self._calculated.keys():
            samples[name], published = self._look_up(name), self._published.get(name)
            moments[name] = published.moment if published else now
            if name in self._sensors and samples[name].quality != Quality.GOOD:
                samples[name], moments[name] = self._read(name), now
        rows = {}
        for name, (kind, unit, _) in self.specs.items():
            sample = self._resolve(name, samples, self._look_up)
            moment = max((moments[source] for source in self._sources_of(name)), default=now)
            time = None if sample is UNKNOWN else self._clock.utc_at(moment)
            rows[name] = Signal(sample.value, unit, sample.quality, time, kind)
        return rows

    def _resolve(self, name: str, known: dict[str, Sample], look_up: Callable[[str], Sample]) -> Sample:
        if name not in known:
            known[name] = self._calculate(name, known, look_up) if name in self._calculated else look_up(name)
        return known[name]

    def _calculate(self, name: str, known: dict[str, Sample], look_up: Callable[[str], Sample]) -> Sample:
        formula = self._calculated[name].formula
        operands = {each: self._resolve(each, known, look_up) for each in formula.names}
        value = formula.evaluate({each: sample.value for each, sample in operands.items()})
        quality = worst(sample.quality for sample in operands.values())
        return Sample(value, quality if math.isfinite(value) or quality is Quality.STALE else Quality.BAD)

    def _look_up(self, name: str, since: float = -math.inf) -> Sample:
        match self.specs[name].kind:
            case Kind.INPUT:
                return self._gate.samples([name])[name]
            case Kind.OUTPUT:
                return self._gate.samples(self._inputs_of[name])[name]
            case Kind.SETPOINT:
                return Sample(self._setpoints.value(name.removeprefix(SETPOINT), self._clock.now()))
            case Kind.VOLUME:
                return Sample(self._inventory.signals()[name])
        if name in self._sensors and self._sensors[name].lost:
            return self._read(name)
        is_new = name in self._published and self._published[name].moment >= since
        return self.reported([name]).get(name, UNKNOWN) if is_new else UNKNOWN

    def _read(self, name: str) -> Sample:
        if name not in self._sensors:
            return self._look_up(name)
        value, raw, quality, _ = self._sensors[name].latest
        return Sample(raw if self.specs[name].kind is Kind.RAW else value, quality)
