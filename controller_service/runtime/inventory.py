"""The volume balance of the vessel and its bottles. Volumes are in L."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from controller_service.key_errors import look_up
from controller_service.runtime.clock import Clock
from controller_service.runtime.failures import Refused
from controller_service.runtime.journal import Journal
from controller_service.runtime.liquids import Bottle, flow_through, liquid_moved
from controller_service.runtime.writer import Output
from controller_service.settings.safeguard_plan import VOLUME_SIGNAL, Safeguards, bottle_signal

_FORECAST_OVER = 3600.0  # s; evens out the pauses of a dip tube


class Inventory:
    """It counts the flows that the pumps confirmed. A pump that stops answering is taken to run on.

    That guess could hide an overflow if the pump empties the vessel, so `most` is the volume without it.
    """

    def __init__(self, plan: Safeguards, outputs: Mapping[str, Output], clock: Clock, journal: Journal) -> None:
        self.plan = plan
        self.volume = self.most = plan.vessel.working if plan.vessel else 0.0
        self.bottles = {
            name: Bottle(each, 0.0 if each.is_waste else each.capacity) for name, each in plan.bottles.items()
        }
        self.on_change: Callable[[], None] = lambda: None  # called after anything but a flow has changed a volume
        self._outputs = outputs
        self._clock = clock
        self._journal = journal
        self._flows = {name: outputs[name].confirmed * scale for name, scale in plan.flow_scales.items()}  # L/s
        self._silent: set[str] = set()  # the outflows that do not answer
        self._counted_at = clock.now()

    def advance(self) -> None:
        """Bring the volumes up to now."""
        now = self._clock.now()
        seconds, self._counted_at = now - self._counted_at, now
        if seconds > 0:
            self._count(self._flows, seconds)

    def take_result(self, output: Output) -> None:
        """Note that a device has confirmed or refused a value."""
        if output.name not in self._flows:
            return
        self.advance()
        if not output.problem:
            self._flows[output.name] = 0.0 if output.into_cup else output.confirmed * self.plan.flow_scales[output.name]
            self._silent.discard(output.name)
        elif self.plan.vessel and output.name in self.plan.vessel.outflows:
            self._silent.add(output.name)

    def hours_left(self, name: str) -> float | None:
        """Return when a bottle will stop its pumps at the present flows, or None if they stand still."""
        bottle, moved = self.bottles[name], self._moved(self._flows, _FORECAST_OVER)[1]
        if not bottle.usable:
            return 0.0
        per_hour = sum(moved[output] for output in bottle.plan.outputs) * 3600 / _FORECAST_OVER
        return bottle.usable / per_hour if per_hour > 0 else None

    def signals(self) -> dict[str, float]:
        """Return the volumes that are recorded."""
        if not self.plan.configured:
            return {}
        self.advance()
        volume = {VOLUME_SIGNAL: self.volume} if self.plan.limits_volume else {}
        return volume | {bottle_signal(name): each.volume for name, each in self.bottles.items()}

    def take_sample(self, volume: float, user: str) -> None:
        self._require_vessel(volume)
        if volume > self.volume:
            raise ValueError(f"a sample of {volume:g} L is more than the {self.volume:.4g} L in the vessel")
        self._change_volume("sample", f"Took a sample of {1000 * volume:g} mL", -volume, user)

    def add(self, volume: float, user: str) -> None:
        """An addition has already been made, so it counts even if it takes the volume over the limit."""
        self._require_vessel(volume)
        self._change_volume("addition", f"Added {1000 * volume:g} mL", volume, user)

    def correct_volume(self, volume: float, user: str) -> None:
        self._require_vessel(volume)
        self.most = self.volume
        self._change_volume("volume", "Corrected the volume", volume - self.volume, user)

    def renew_bottle(self, name: str, volume: float | None, user: str) -> None:
        """Say what a bottle holds now. By default a medium bottle is full, and a waste bottle empty."""
        bottle = look_up(name, self.bottles, "bottle")
        new = bottle.fresh_volume if volume is None else volume
        if not 0 <= new <= bottle.plan.capacity:
            raise ValueError(f"the bottle '{name}' holds 0 to {bottle.plan.capacity:g} L")
        self.advance()
        old, bottle.volume = bottle.volume, new
        message = f"Changed the bottle '{name}' from {old:.4g} to {new:g} L"
        self._journal.event("bottle", user, message, bottle=name, old=old, new=new)
        self.on_change()

    def state(self) -> dict[str, Any]:
        """Return, as JSON, all that must survive a restart."""
        self.advance()
        return {
            "vessel": {"working": self.plan.vessel.working, "volume": self.volume, "most": self.most}
            if self.plan.vessel
            else None,
            "bottles": {name: {"waste": b.plan.is_waste, "volume": b.volume} for name, b in self.bottles.items()},
            "flows": dict(self._flows),
            "silent": sorted(self._silent),
        }

    def restore(self, state: Mapping[str, Any], gap_s: float) -> None:
        """Go on from `state`, after `gap_s` at its flows. What no longer fits the config starts afresh."""
        self.advance()
        saved = state.get("vessel")
        if saved and self.plan.vessel and math.isclose(saved["working"], self.plan.vessel.working):
            self.volume, self.most = float(saved["volume"]), float(saved["most"])
        for name, each in state.get("bottles", {}).items():
            if name in self.bottles and each["waste"] == self.bottles[name].plan.is_waste:
                self.bottles[name].hold(float(each["volume"]))
        flows = {name: float(state.get("flows", {}).get(name, 0.0)) for name in self._flows}
        silent_now, self._silent = self._silent, set(state.get("silent", ())) & flows.keys()
        self._count(flows, max(0.0, gap_s))
        self._silent = silent_now
        self._flows |= {name: flow for name, flow in flows.items() if not self._outputs[name].has_confirmed}
        self.on_change()

    def _moved(self, flows: Mapping[str, float], seconds: float) -> tuple[float, dict[str, float]]:
        """Return the volume after this time, and what each pump moves in it."""
        if (vessel := self.plan.vessel) is None:
            return 0.0, {name: flow * seconds for name, flow in flows.items()}
        volume, dipped = flow_through(vessel, self.volume, flows, seconds)
        return volume, liquid_moved(vessel, flows, seconds, dipped)

    def _count(self, flows: Mapping[str, float], seconds: float) -> None:
        self.volume, moved = self._moved(flows, seconds)
        for bottle in self.bottles.values():
            bottle.take(moved)
        if self.plan.vessel:
            certain = {**flows, **dict.fromkeys(self._silent, 0.0)}
            self.most = max(self.volume, flow_through(self.plan.vessel, self.most, certain, seconds)[0])

    def _require_vessel(self, volume: float) -> None:
        if self.plan.vessel is None:
            raise Refused("this reactor has no volume balance; add a [vessel] table to its config")
        most = 10 * self.plan.vessel.working
        if not 0 < volume <= most:
            raise ValueError(f"the volume must be above 0 and at most {most:g} L; check its unit")
        self.advance()

    def _change_volume(self, kind: str, what: str, change: float, user: str) -> None:
        old = self.volume
        self.volume, self.most = old + change, self.most + change
        message = f"{what}: from {old:.4g} to {self.volume:.4g} L"
        self._journal.event(kind, user, message, old=old, new=self.volume)
        self.on_change()
