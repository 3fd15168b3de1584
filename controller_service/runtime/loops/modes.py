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
        self._loops = {name: loop for name, loop in loops.items() if loop.transfer}
        self._loop_of = {name: loop for loop in loops.values() for name in loop.inputs}
        self._inputs = station.plan.actuation.inputs

    def begin_run(self, hold: Mapping[str, float], moment: float) -> None:
        """Go to the config's modes. The inputs in `hold` are fixed, with their loops in manual mode."""
        self.restore({"held": hold})
        manual = [n for n, each in self._inputs.items() if self.is_manual(n) and (each.is_preset or n in hold)]
        self.manual_values = {name: hold.get(name, self._inputs[name].initial) for name in manual}
        for name, plan in self._station.plan.loops.items():
            if plan.mode is not plan.closed_mode:
                self.let_setpoints_wait(self._loops[name], moment)

    def state(self) -> dict[str, Any]:
        self._forget_displaced()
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
        self._forget_displaced()
        self._assign(mode, halted)

    def set_mode(self, loop: ControlLoop, mode: LoopMode, user: str = SERVICE) -> None:
        """Change a loop's mode without a bump: its inputs stay where they are, unless it is switched off.

        One that an interlock has stopped stays stopped, since the controller's last request may be long out of date.
        """
        self._forget_displaced()
        gate, signals = self._station.gate, self._station.signals
        moved = [name for name in loop.inputs if name in self._inputs and not gate.is_safe(name)]
        staying = {name: signals.current(name).value if gate.is_held(name) else self.value_of(name) for name in moved}
        for each in (loop, *self.sharing_a_cascade(loop, mode)):
            self._change(each, mode, _finite(staying), user)

    def fix(self, values: Mapping[str, float]) -> None:
        """Fix inputs for a recipe. Their loops go to manual mode, and their other inputs stay where they are."""
        if unknown := values.keys() - _finite(values).keys():
            raise ValueError(f"the device of {min(unknown)} has not told its value, so there is nothing to start from")
        self._forget_displaced()
        for loop in [each for each in self._loops.values() if values.keys() & each.inputs]:
            staying = {name: values.get(name, self.value_of(name)) for name in loop.inputs if name in self._inputs}
            self._change(loop, LoopMode.MANUAL, _finite(staying), SERVICE)
        self.manual_values |= values
        self.fixed_by_recipe.update(values)
        self._assign(self.mode)

    def let_setpoints_wait(self, loop: ControlLoop, moment: float, exempt: Collection[str] = ()) -> None:
        """Halt those set points of a loop, and of its outer loops, that are no longer steered."""
        setpoints = self._station.setpoints
        for signal in setpoints.controllers[loop.name].setpoints:
            if signal not in exempt and not self.is_steered(signal):
                setpoints.wait(signal, moment)
        for outer in self._station.plan.loops[loop.name].outer_loops:
            self.let_setpoints_wait(self._loops[outer], moment, exempt)

    def sharing_a_cascade(self, loop: ControlLoop, mode: LoopMode) -> list[ControlLoop]:
        """Return the loops that change with it, since one set point cannot be both in cascade and the operator's."""
        setpoints = self._station.setpoints
        written = [each for each in setpoints.controllers[loop.name].setpoints if f"setpoint.{each}" in self._loop_of]
        sharing = (self._loops[name] for signal in written for name in setpoints.followers(signal))
        return [each for each in sharing if mode.is_closed and each.mode.is_closed and each.mode is not mode]

    def is_manual(self, name: str) -> bool:
        """Return whether, in automatic mode, the operator or a recipe sets this input."""
        return name not in self._loop_of or self._loop_of[name].mode is LoopMode.MANUAL

    def is_steered(self, signal: str) -> bool:
        """Return whether, in automatic mode, a loop follows this set point, through its inner loops if it has any."""
        return any(self._acts(self._loops[name]) for name in self._station.setpoints.followers(signal))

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
        """Return what an input is fixed at, or else where it stands, or would but for an interlock or a companion."""
        gate = self._station.gate
        if name in self.manual_values:
            return self.manual_values[name]
        target = gate.target(name) if name in self._inputs and (gate.is_held(name) or gate.waits_for(name)) else None
        return self._station.signals.current(name).value if target is None else target

    def _assign(self, mode: Mode, halted: bool = False) -> None:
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

    def _forget_displaced(self) -> None:
        """A kept input that somebody has changed at its device is left alone until it is set again."""
        if self.mode == Mode.AUTOMATIC:
            gate, values = self._station.gate, self.manual_values
            self.manual_values = {n: values[n] for n in values if not (self._inputs[n].is_kept and gate.is_safe(n))}

    def _acts(self, loop: ControlLoop) -> bool:
        inner = map(setpoint_in, loop.inputs)
        return loop.mode.is_closed and any(not s or (self.outer_loop(s) and self.is_steered(s)) for s in inner)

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
            self._assign(self.mode)
        loop.disengage()
        for signal in filter(self.is_steered, list(setpoints.references)):
            setpoints.go_on(signal, now)
        self._settle_cascades()
        held = {name: value if math.isfinite(value) else None for name, value in self.open_values().items()}
        message = f"The loop '{loop.name}' is " + ("off" if mode is LoopMode.OFF else f"in {mode} mode")
        self._station.run_log.event("held", user, message, held=held, loop=loop.name, old=old, new=mode)

    def _settle_cascades(self) -> None:
        """A set point that an outer loop has just got keeps nothing else planned. One that is off has it safe."""
        setpoints, moment = self._station.setpoints, self._station.clock.now()
        for name, outer in self._loop_of.items():
            if (signal := setpoint_in(name)) and self.outer_loop(signal):
                if outer.mode is LoopMode.OFF:
                    setpoints.set(signal, self._station.plan.loops[outer.name].inputs[name].safe, moment)
                elif outer.mode.is_closed:
                    setpoints.freeze([signal], moment)


def _finite(values: Mapping[str, float]) -> dict[str, float]:
    """A kept input has no value until its device has been read."""
    return {name: value for name, value in values.items() if math.isfinite(value)}
