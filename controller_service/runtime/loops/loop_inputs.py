"""What one loop moves: inputs, through the safety gate, and in a cascade the set points of inner loops."""

from collections.abc import Callable, Collection, Mapping

from controller_service.core.modes import Owner
from controller_service.core.signals import setpoint_in
from controller_service.runtime.station import Station
from controller_service.settings.sections.actuation.plan import InputPlan
from drivers.contract import Quality


class LoopInputs:
    """A set point is moved only while an inner loop acts on it. Its safe state is the value at which it starts."""

    def __init__(
        self, owner: Owner, plans: Mapping[str, InputPlan], station: Station, is_followed: Callable[[str], bool]
    ) -> None:
        self._owner, self._plans, self._station, self._is_followed = owner, plans, station, is_followed
        self._setpoints = {name: signal for name in plans if (signal := setpoint_in(name))}
        self._gated = [name for name in plans if name not in self._setpoints]

    def applied(self) -> Mapping[str, float]:
        """Return all that the devices deliver, and the set points that this loop moves."""
        station = self._station
        if not self._setpoints:
            return station.gate.applied
        now = station.clock.now()
        return station.gate.applied | {name: station.setpoints.value(s, now) for name, s in self._setpoints.items()}

    def blocked(self) -> set[str]:
        """Return those that an interlock has, or that no inner loop follows. An input rests until it is next asked."""
        held = {name for name in self._gated if self._station.gate.is_held(name)}
        self._station.gate.rest_until_asked(held)
        return held | {name for name, signal in self._setpoints.items() if not self._is_followed(signal)}

    def request(self, values: Mapping[str, float]) -> None:
        self._write({name: values[name] for name in self._setpoints if name in values})
        self._station.gate.request(self._owner, {name: values[name] for name in self._gated if name in values})

    def make_safe(self, names: Collection[str]) -> None:
        gate = self._station.gate
        self._write({name: self._plans[name].safe for name in self._setpoints if name in names})
        gate.make_safe([name for name in self._gated if name in names and not gate.is_safe(name)])

    def are_confirmed(self) -> bool:
        return all(each.quality == Quality.GOOD for each in self._station.gate.samples(self._gated).values())

    def _write(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if self._is_followed(signal := self._setpoints[name]):
                self._station.setpoints.set(signal, self._plans[name].limits.clip(value), self._station.clock.now())
