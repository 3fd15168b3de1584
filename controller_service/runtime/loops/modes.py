"""The reactor's mode, each loop's mode below it, and the owners of the inputs that follow from the two."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from controller_service.core.modes import OPERATOR, LoopMode, Mode, Owner, Party
from controller_service.core.signals import setpoint_in
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.station import Station


class LoopModes:
    """The reactor's mode overrides those of the loops, and does not change them. A loop has all its inputs or none."""

    def __init__(self, station: Station, loops: Mapping[str, ControlLoop]) -> None:
        self.mode = Mode.SAFE
        self.manual_values: dict[str, float] = {}  # in automatic mode. A manual input that has none stays safe
        self.fixed_by_recipe: set[str] = set()
        self._station = station
        self._loops = {name: loop for name, loop in loops.items() if loop.inputs}
        self._loop_of = {name: loop for loop in loops.values() for name in loop.inputs}
        self._inputs = station.plan.actuation.inputs

    def begin_run(self, hold: Mapping[str, float], moment: float) -> None:
        """Go to the config's modes. The inputs in `hold` are fixed, with their loops in manual mode."""
        self.restore({"held": hold})
        manual = [n for n, each in self._inputs.items() if self.is_manual(n) and (each.is_preset or n in hold)]
        self.manual_values = {name: hold.get(name, self._inputs[name].initial) for name in manual}
        for loop in self._loops.values():
            if not self._station.plan.loops[loop.name].mode.is_closed:
                self.let_setpoints_wait(loop, moment)

    def state(self) -> dict[str, Any]:
        return {
            "held": dict(self.manual_values),
            "modes": {name: loop.mode for name, loop in self._loops.items()},
            "fixed_by_recipe": sorted(self.fixed_by_recipe),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """An older checkpoint has no modes: a loop whose inputs were fixed was in manual mode."""
        self.manual_values, self.fixed_by_recipe = dict(state["held"]), set(state.get("fixed_by_recipe", ()))
        for name, loop in self._loops.items():
            inferred = LoopMode.MANUAL if state["held"].keys() & loop.inputs else self._station.plan.loops[name].mode
            loop.mode = LoopMode(state.get("modes", {}).get(name, inferred))

    def enter(self, mode: Mode, *, halted: bool = False) -> None:
        """Change the reactor's mode. `halted` says that safe mode is what a person asked for."""
        self.mode, gate = mode, self._station.gate
        for loop in self._loops.values():
            loop.is_automatic = mode == Mode.AUTOMATIC and loop.mode.is_closed
        gate.assign({} if mode == Mode.SAFE else {name: self._owner_of(name) for name in self._inputs}, halted=halted)
        if mode == Mode.AUTOMATIC:
            unset = (name for name in self.open_inputs() if name in self._inputs and name not in self.manual_values)
            gate.make_safe([name for name in unset if not gate.is_safe(name)])
            gate.request(OPERATOR, self.manual_values)
            self._settle_cascades()
        else:
            for loop in self._loops.values():
                loop.disengage()

    def set_mode(self, loop: ControlLoop, mode: LoopMode, user: str = SERVICE) -> None:
        """Change a loop's mode without a bump: its inputs stay where they are, unless it is switched off."""
        staying = {name: self.value_of(name) for name in loop.inputs if name in self._inputs}
        is_set = {name for name in staying if not self._station.gate.is_safe(name) and math.isfinite(staying[name])}
        self._change(loop, mode, {name: staying[name] for name in staying if name in is_set}, user)

    def fix(self, values: Mapping[str, float]) -> None:
        """Fix inputs for a recipe. Their loops go to manual mode, and their other inputs stay where they are."""
        for loop in [each for each in self._loops.values() if values.keys() & each.inputs]:
            staying = {name: self.value_of(name) for name in loop.inputs if name in self._inputs}
            known = {name: value for name, value in staying.items() if math.isfinite(value)}
            self._change(loop, LoopMode.MANUAL, known | {n: values[n] for n in values if n in staying}, SERVICE)
        self.manual_values |= values
        self.fixed_by_recipe.update(values)
        self.enter(self.mode)

    def let_setpoints_wait(self, loop: ControlLoop, moment: float, exempt: Collection[str] = ()) -> None:
        """Halt those of a loop's set points that no loop follows any more."""
        setpoints = self._station.setpoints
        for signal in setpoints.controllers[loop.name].setpoints:
            if signal not in exempt and not self.is_steered(signal):
                setpoints.wait(signal, moment)

    def is_manual(self, name: str) -> bool:
        """Return whether, in automatic mode, the operator or a recipe sets this input."""
        return name not in self._loop_of or self._loop_of[name].mode is LoopMode.MANUAL

    def is_steered(self, signal: str) -> bool:
        """Return whether, in automatic mode, a loop follows this set point."""
        return any(self._loops[name].mode.is_closed for name in self._station.setpoints.followers(signal))

    def outer_loop(self, signal: str) -> ControlLoop | None:
        """Return the loop that writes this set point, if one that follows it is in cascade mode."""
        setpoints = self._station.setpoints
        in_cascade = any(self._loops[name].mode is LoopMode.CASCADE for name in setpoints.followers(signal))
        return self._loop_of.get(f"setpoint.{setpoints.followed(signal)}") if in_cascade else None

    def open_inputs(self) -> list[str]:
        """Return the inputs, and set points of cascades, that no controller moves in automatic mode."""
        names = dict.fromkeys((*self._inputs, *self._loop_of))
        movers = {name: self.outer_loop(s) if (s := setpoint_in(name)) else self._loop_of.get(name) for name in names}
        return [name for name, loop in movers.items() if not (loop and loop.mode.is_closed)]

    def open_values(self) -> dict[str, float]:
        """Return where each of the `open_inputs` stands."""
        return {name: self.value_of(name) for name in self.open_inputs()}

    def value_of(self, name: str) -> float:
        """Return what an input is fixed at, or else where it stands, or would but for an interlock."""
        gate = self._station.gate
        if name in self.manual_values:
            return self.manual_values[name]
        target = gate.target(name) if gate.is_held(name) else None
        return self._station.signals.current(name).value if target is None else target

    def _owner_of(self, name: str) -> Owner:
        if self.mode == Mode.MANUAL or self.is_manual(name):
            return OPERATOR
        loop = self._loop_of[name]
        return Owner(Party.LOOP, loop.name, is_off=loop.mode is LoopMode.OFF)

    def _change(self, loop: ControlLoop, mode: LoopMode, manual_values: Mapping[str, float], user: str) -> None:
        old, setpoints, now = loop.mode, self._station.setpoints, self._station.clock.now()
        if mode is old:
            return
        loop.mode = mode
        self.manual_values = {name: value for name, value in self.manual_values.items() if name not in loop.inputs}
        self.manual_values |= manual_values if mode is LoopMode.MANUAL else {}
        self.fixed_by_recipe.difference_update(loop.inputs)
        if self.mode != Mode.SAFE:
            self.enter(self.mode)
        loop.disengage()
        for signal in setpoints.controllers[loop.name].setpoints if mode.is_closed else ():
            setpoints.go_on(signal, now)
        self._settle_cascades()
        held = {name: value if math.isfinite(value) else None for name, value in self.open_values().items()}
        message = f"The loop '{loop.name}' is " + ("off" if mode is LoopMode.OFF else f"in {mode} mode")
        self._station.run_log.event("held", user, message, held=held, loop=loop.name, old=old, new=mode)
        for other in self._sharing_a_cascade(loop) if mode.is_closed else ():
            self._change(other, mode, {}, user)

    def _settle_cascades(self) -> None:
        """A set point that an outer loop has just got keeps nothing else planned. One that is off has it safe."""
        setpoints, moment = self._station.setpoints, self._station.clock.now()
        for name, outer in self._loop_of.items():
            if (signal := setpoint_in(name)) and self.outer_loop(signal):
                if outer.mode is LoopMode.OFF:
                    setpoints.set(signal, self._station.plan.loops[outer.name].inputs[name].safe, moment)
                elif outer.mode.is_closed:
                    setpoints.freeze([signal], moment)

    def _sharing_a_cascade(self, loop: ControlLoop) -> list[ControlLoop]:
        """Loops that follow one set point cannot be one in cascade and one in automatic mode."""
        setpoints = self._station.setpoints
        written = [each for each in setpoints.controllers[loop.name].setpoints if f"setpoint.{each}" in self._loop_of]
        sharing = (self._loops[name] for signal in written for name in setpoints.followers(signal))
        return [each for each in sharing if each.mode.is_closed]
