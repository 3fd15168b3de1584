"""What one loop moves: inputs, through the safety gate, and in a cascade the set points of inner loops."""

from collections.abc import Collection, Mapping
from typing import Protocol

from controller_service.core.modes import OPERATOR, Owner
from controller_service.core.signals import setpoint_in
from controller_service.runtime.station import Station
from controller_service.settings.sections.actuation.plan import InputPlan
from drivers.contract import Quality


class InnerLoop(Protocol):
    reached: Mapping[str, float]  # its signals, while all its inputs are at a limit, so that more is asked in vain

    @property
    def follows_cascade(self) -> bool: ...


class LoopInputs:
    """A set point is moved only while an inner loop acts on it. Its safe state is the value at which it starts."""

    def __init__(
        self, owner: Owner, plans: Mapping[str, InputPlan], station: Station, loops: Mapping[str, InnerLoop]
    ) -> None:
        self._owner, self._plans, self._station, self._loops = owner, plans, station, loops
        self._setpoints = {name: signal for name in plans if (signal := setpoint_in(name))}
        self._gated = [name for name in plans if name not in self._setpoints]

    def applied(self) -> Mapping[str, float]:
        """Return all that the devices deliver, and the set points that this loop moves, as far as they are reached."""
        station = self._station
        if not self._setpoints:
            return station.gate.applied
        applied = dict(station.gate.applied)
        for name, signal in self._setpoints.items():
            inner, applied[name] = self._following(signal), station.setpoints.value(signal, station.clock.now())
            if inner and all(signal in each.reached for each in inner):
                applied[name] = inner[0].reached[signal]
        return applied

    def blocked(self) -> set[str]:
        """Return those that an interlock or a safe companion holds, or that no inner loop follows.

        An input then rests until it is next asked for.
        """
        gate = self._station.gate
        held = {name for name in self._gated if gate.is_held(name) or gate.waits_for(name)}
        gate.rest_until_asked(held)
        return held | {name for name, signal in self._setpoints.items() if not self._following(signal)}

    def left_safe(self) -> str:
        """Return why it cannot move an input, if a person has left one with the same outputs at its safe value."""
        gate = self._station.gate
        for companion in (each for name in self._gated for each in gate.waits_for(name)):
            if (owner := gate.owners.get(companion)) and (owner == OPERATOR or owner.is_off):
                return f"{companion} has the same outputs, and is at its safe value"
        return ""

    def request(self, values: Mapping[str, float]) -> None:
        self._write({name: values[name] for name in self._setpoints if name in values})
        self._station.gate.request(self._owner, {name: values[name] for name in self._gated if name in values})

    def make_safe(self, names: Collection[str]) -> None:
        gate = self._station.gate
        self._write({name: self._plans[name].safe for name in self._setpoints if name in names})
        gate.make_safe([name for name in self._gated if name in names and not gate.is_safe(name)])

    def are_confirmed(self) -> bool:
        return all(each.quality == Quality.GOOD for each in self._station.gate.samples(self._gated).values())

    def _following(self, signal: str) -> list[InnerLoop]:
        inner = (self._loops[name] for name in self._station.setpoints.followers(signal))
        return [each for each in inner if each.follows_cascade]

    def _write(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if self._following(signal := self._setpoints[name]):
                self._station.setpoints.set(signal, self._plans[name].limits.clip(value), self._station.clock.now())
