"""The volume balance of the vessel and its bottles. Volumes are in L."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from controller_service.core.failures import Refused
from controller_service.core.key_errors import look_up
from controller_service.loop_spec import Limits
from controller_service.runtime.io.writer import Output
from controller_service.runtime.run_log import RunLog
from controller_service.runtime.safety.liquids import Bottle, flow_through, liquid_moved
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.safeguards import VOLUME_SIGNAL, Safeguards, bottle_signal

_FORECAST_OVER = 3600.0  # s; evens out the pauses of a dip tube
_SLIP = 0.5  # of the working volume; a change by hand this large is more likely a slip of the finger
_REPEAT_WITHIN = 10.0  # s of real time


class Entry(NamedTuple):
    """A change of the volume that a person recorded."""

    what: str
    user: str
    moment: float
    changes: tuple[float, float, float]  # of `least`, `volume` and `most`


class Inventory:
    """`volume` counts the flows that the pumps confirmed, and takes a pump that stops answering to run on.

    That pump may also have died, or have taken a value whose reply was lost. `least` and `most` allow for both.
    """

    def __init__(self, plan: Safeguards, outputs: Mapping[str, Output], clock: Clock, run_log: RunLog) -> None:
        self.plan = plan
        self.least = self.volume = self.most = plan.vessel.working if plan.vessel else 0.0
        self.bottles = {
            name: Bottle(each, 0.0 if each.is_waste else each.capacity) for name, each in plan.bottles.items()
        }
        self.last_entry: Entry | None = None  # that can be undone
        self.entries = Counter[str]()  # by pump: how often a person has stated the volume, or its bottle's level
        self.on_change: Callable[[], None] = lambda: None  # called after anything but a flow has changed a volume
        self._outputs = outputs
        self._clock = clock
        self._run_log = run_log
        self._flows = {name: outputs[name].confirmed * scale for name, scale in plan.flow_scales.items()}  # L/s
        self._unsure: dict[str, Limits] = {}  # L/s that each pump may deliver, of those that fail
        self.stalled: Collection[str] = ()  # the feeds that confirm, and seem to deliver nothing
        self._counted_at = clock.now()

    @property
    def is_guessing(self) -> bool:
        """Whether the flow of some pump is unknown just now."""
        return bool(self.stalled or self.may_be_running)

    @property
    def may_be_running(self) -> list[str]:
        """The pumps that fail, and cannot be taken to stand still."""
        return [name for name, each in self._unsure.items() if each.high]

    def advance(self) -> None:
        """Bring the volumes up to now."""
        now = self._clock.now()
        seconds, self._counted_at = now - self._counted_at, now
        if seconds > 0:
            unsure = {name: Limits(0.0, self._flows[name]) for name in self.stalled} | self._unsure
            self._count(self._flows, unsure, seconds, unsure)

    def take_result(self, output: Output) -> None:
        """Note that a device has confirmed or refused a value."""
        if output.name not in self._flows:
            return
        self.advance()
        scale = 0.0 if output.diverted else self.plan.flow_scales[output.name]
        self._flows[output.name] = scale * output.confirmed
        if output.problem:
            self._unsure[output.name] = Limits(0.0, scale * output.possible.high)
        else:
            self._unsure.pop(output.name, None)

    def take_gauge(self, volume: float) -> None:
        """Go on from a measured volume."""
        self.advance()
        self.least = self.volume = self.most = max(0.0, volume)

    def flow(self, name: str) -> float:
        """Return the L/s that a pump has confirmed."""
        return self._flows[name]

    def doubt_feeds(self, names: Collection[str], missed: float = 0.0) -> None:
        """Note that these inflows confirm, but may deliver nothing, and that this much may never have arrived."""
        self.advance()
        self.stalled, self.least = names, max(0.0, self.least - missed)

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
        volume = {VOLUME_SIGNAL: self.volume} if self.plan.records_volume else {}
        return volume | {bottle_signal(name): each.volume for name, each in self.bottles.items()}

    def take_sample(self, volume: float, user: str, *, confirmed: bool = True) -> None:
        """An entry that is not `confirmed` is refused if it looks like a slip."""
        self._require_vessel(volume)
        if volume > self.most:
            raise ValueError(f"a sample of {volume:g} L is more than the {self.volume:.4g} L in the vessel")
        self._enter("sample", f"Took a sample of {1000 * volume:g} mL", (-volume, -volume, -volume), user, confirmed)

    def add(self, volume: float, user: str, *, confirmed: bool = True) -> None:
        """An addition has already been made, so it counts even if it takes the volume over the limit."""
        self._require_vessel(volume)
        self._enter("addition", f"Added {1000 * volume:g} mL", (volume, volume, volume), user, confirmed)

    def correct_volume(self, volume: float, user: str, *, confirmed: bool = True) -> None:
        self._require_vessel(volume)
        changes = volume - self.least, volume - self.volume, volume - self.most
        self._enter("volume", "Corrected the volume", changes, user, confirmed)
        self.entries.update(self._flows.keys())

    def undo(self, user: str) -> None:
        """Take back the last sample, addition or correction. What has flowed since still counts."""
        if (entry := self.last_entry) is None:
            raise Refused("there is no sample, addition or correction to undo")
        self.advance()
        least, volume, most = entry.changes
        self._change_volume("volume", f"Undid '{entry.what}'", (-least, -volume, -most), user)
        self.last_entry = None

    def renew_bottle(self, name: str, volume: float | None, user: str) -> None:
        """Say what a bottle holds now. By default a medium bottle is full, and a waste bottle empty."""
        bottle = look_up(name, self.bottles, "bottle")
        new = bottle.fresh_volume if volume is None else volume
        if not 0 <= new <= bottle.plan.capacity:
            raise ValueError(f"the bottle '{name}' holds 0 to {bottle.plan.capacity:g} L")
        self.advance()
        old, bottle.volume, bottle.doubt = bottle.volume, new, 0.0
        self.entries.update(bottle.plan.outputs)
        message = f"Changed the bottle '{name}' from {old:.4g} to {new:g} L"
        self._run_log.event("bottle", user, message, bottle=name, old=old, new=new)
        self.on_change()

    def state(self) -> dict[str, Any]:
        """Return, as JSON, all that must survive a restart."""
        self.advance()
        volumes = {"least": self.least, "volume": self.volume, "most": self.most}
        return {
            "vessel": {"working": self.plan.vessel.working, **volumes} if self.plan.vessel else None,
            "bottles": {
                name: {"waste": each.plan.is_waste, "volume": each.volume, "doubt": each.doubt}
                for name, each in self.bottles.items()
            },
            "flows": dict(self._flows),
            "silent": sorted(self._unsure),
            "possible": {name: self._possible(name) for name in self._flows},
        }

    def restore(
        self, state: Mapping[str, Any], gap_s: float, stops: Mapping[str, tuple[float, float]] = MappingProxyType({})
    ) -> None:
        """Go on from `state`, after `gap_s` at its flows. What no longer fits the config starts afresh.

        `stops` has, for each output that was set during the gap, after how many seconds and to what.
        """
        self.advance()
        saved = state.get("vessel")
        if saved and self.plan.vessel and math.isclose(saved["working"], self.plan.vessel.working):
            self.volume, self.most = float(saved["volume"]), float(saved["most"])
            self.least = float(saved.get("least", self.volume))
        for name, each in state.get("bottles", {}).items():
            if name in self.bottles and each["waste"] == self.bottles[name].plan.is_waste:
                self.bottles[name].set_volume(float(each["volume"]))
                self.bottles[name].doubt = float(each.get("doubt", 0.0))
        flows = {name: float(state.get("flows", {}).get(name, 0.0)) for name in self._flows}
        silent, unsure = {*state.get("silent", ()), *self._unsure}, {}
        for name, flow in flows.items():
            low, high = state.get("possible", {}).get(name, (flow, flow))
            if name in silent:
                unsure[name] = Limits(0.0, max(high, self._unsure.get(name, (0.0, 0.0))[1]))
            elif low < high:
                unsure[name] = Limits(low, high)
        counted = 0.0
        for name, (moment, value) in sorted(stops.items(), key=lambda item: item[1]):
            if name in flows and 0 <= moment <= gap_s:
                self._count(flows, unsure, moment - counted, flows)
                counted, flows[name] = moment, value * self.plan.flow_scales[name]
                unsure.pop(name, None)
        self._count(flows, unsure, max(0.0, gap_s - counted), flows)
        self.on_change()

    def forget(self) -> None:
        """Note that the levels are lost. No bottle is then taken to have anything left."""
        for bottle in self.bottles.values():
            bottle.volume, bottle.doubt = bottle.plan.capacity - bottle.fresh_volume, bottle.plan.capacity
        self.on_change()

    def _possible(self, name: str) -> list[float]:
        """Return the least and most L/s that a pump may have been set to."""
        output = self._outputs[name]
        return [0.0 if output.diverted else each * self.plan.flow_scales[name] for each in output.state()["possible"]]

    def _moved(self, flows: Mapping[str, float], seconds: float) -> tuple[float, dict[str, float]]:
        """Return the volume after this time, and what each pump moves in it."""
        if (vessel := self.plan.vessel) is None:
            return 0.0, {name: flow * seconds for name, flow in flows.items()}
        volume, dipped = flow_through(vessel, self.volume, flows, seconds)
        return volume, liquid_moved(vessel, flows, seconds, dipped)

    def _count(
        self, flows: Mapping[str, float], unsure: Mapping[str, Limits], seconds: float, unconfirmed: Collection[str]
    ) -> None:
        is_sure = not unsure and self.least == self.most
        self.volume, moved = self._moved(flows, seconds)
        for bottle in self.bottles.values():
            bottle.take(moved, unconfirmed)
        if is_sure:
            self.least = self.most = self.volume
        elif vessel := self.plan.vessel:
            emptying = {name: each.low if name in vessel.inflows else each.high for name, each in unsure.items()}
            filling = {name: each.high if name in vessel.inflows else each.low for name, each in unsure.items()}
            self.least = min(self.volume, flow_through(vessel, self.least, {**flows, **emptying}, seconds)[0])
            self.most = max(self.volume, flow_through(vessel, self.most, {**flows, **filling}, seconds)[0])

    def _require_vessel(self, volume: float) -> None:
        if self.plan.vessel is None:
            raise Refused("this reactor has no volume balance; add a [vessel] table to its config")
        most = 3 * (self.plan.vessel.limit if self.plan.limits_volume else self.plan.vessel.working)
        if not 0 < volume <= most:
            raise ValueError(f"the volume must be above 0 and at most {most:g} L; check its unit")
        self.advance()

    def _enter(self, kind: str, what: str, changes: tuple[float, float, float], user: str, confirmed: bool) -> None:
        vessel, last, new = self.plan.vessel, self.last_entry, self.volume + changes[1]
        assert vessel
        again = "if that is right, send it again with `confirmed`"
        is_recent = last and self._clock.now() - last.moment < _REPEAT_WITHIN * self._clock.speed
        if not confirmed and kind != "volume" and last and is_recent and (last.what, last.user) == (what, user):
            raise Refused(f"the same was recorded a moment ago, so this would count it twice; {again}")
        is_far = min(map(abs, changes)) >= _SLIP * vessel.working and changes[0] * changes[2] > 0
        if not confirmed and (is_far or (changes[1] > 0 and new > vessel.limit + 0.15 * vessel.working)):
            raise Refused(f"that would take the volume from {self.volume:.3g} to {new:.3g} L; {again}")
        self._change_volume(kind, what, changes, user)

    def _change_volume(self, kind: str, what: str, changes: tuple[float, float, float], user: str) -> None:
        old = self.volume
        self.volume = max(0.0, old + changes[1])
        self.least = Limits(0.0, self.volume).clip(self.least + changes[0])
        self.most = max(self.volume, self.most + changes[2])
        self.last_entry = Entry(what, user, self._clock.now(), changes)
        message = f"{what}: from {old:.4g} to {self.volume:.4g} L"
        self._run_log.event(kind, user, message, old=old, new=self.volume)
        self.on_change()
