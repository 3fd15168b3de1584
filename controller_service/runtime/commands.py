"""What an operator can ask of a run's loops, set points and inputs."""

import math
from collections.abc import Callable

from controller_service.control.reference import Transition
from controller_service.core.failures import Refused
from controller_service.core.key_errors import look_up
from controller_service.core.modes import OPERATOR, RECIPE, LoopMode, Mode, Owner, Party
from controller_service.core.signals import SETPOINT, setpoint_in
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.loops.modes import LoopModes
from controller_service.runtime.recipes.sequencer import RecipeSequencer
from controller_service.runtime.station import Station
from controller_service.settings.sections.schedule import describe
from drivers.contract import Quality

_RECIPE_RUNS = "a recipe is running; pause or abort it first"


class Commands:
    """Each is checked against limits and owners, carried out, and recorded with its user.

    One that is wrong in itself raises a ValueError, and one that does not fit the moment raises Refused.
    """

    def __init__(
        self, station: Station, modes: LoopModes, sequencer: RecipeSequencer, require_run: Callable[[], None]
    ) -> None:
        self._station, self._modes, self._sequencer, self._require_run = station, modes, sequencer, require_run
        self._plan, self._setpoints = station.plan, station.setpoints

    def owner_of_setpoint(self, signal: str) -> Owner:
        """An outer loop has it in a cascade, or else a running recipe that names it, or else the operator."""
        outer = self._modes.outer_loop(signal)
        if outer and outer.mode is not LoopMode.MANUAL and self._modes.mode != Mode.MANUAL:
            return Owner(Party.LOOP, outer.name, is_off=outer.mode is LoopMode.OFF)
        recipe = self._sequencer.running
        return RECIPE if recipe and self._setpoints.followed(signal) in recipe.setpoints else OPERATOR

    def owner_of_mode(self, loop: ControlLoop) -> Owner:
        recipe = self._sequencer.running
        return RECIPE if recipe and loop.name in recipe.loops else OPERATOR

    def setter_of_input(self, name: str) -> Party | None:
        """Return whose value an input has. The operator may still change one that a recipe has fixed."""
        owner = self._station.gate.owners.get(name)
        if owner is None or owner.is_off:
            return None
        is_fixed = self._sequencer.is_active and name in self._modes.fixed_by_recipe
        return Party.RECIPE if is_fixed and self._modes.mode == Mode.AUTOMATIC else owner.party

    def set_loop_mode(self, loop: ControlLoop, mode: LoopMode, user: str) -> None:
        """A set point that no loop follows any more waits, with its transition and schedule, until one does again."""
        if mode is LoopMode.CASCADE and not self._plan.loops[loop.name].outer_loops:
            raise ValueError(f"no loop writes a set point of the loop '{loop.name}', so it has no cascade mode")
        self._require_run()
        if mode is loop.mode:
            return
        for each in (loop, *self._modes.sharing_a_cascade(loop, mode)):
            if self.owner_of_mode(each) == RECIPE:
                raise Refused(f"{_RECIPE_RUNS}: the recipe owns the mode of the loop '{each.name}'")
        self._modes.set_mode(loop, mode, user)
        recipe = self._sequencer.running
        self._modes.let_setpoints_wait(loop, self._station.clock.now(), recipe.setpoints if recipe else ())

    def engage(self, loop: ControlLoop, user: str) -> None:
        """Put a loop back in charge, in its cascade if it has one."""
        self.require_automatic("putting a loop in charge")
        if not loop.mode.is_closed:
            self.set_loop_mode(loop, self._plan.loops[loop.name].closed_mode, user)

    def set_setpoint(self, signal: str, value: float, user: str) -> None:
        """Go to a value at once. That ends its transition and its steps of the schedule."""
        look_up(signal, self._setpoints.references, "set point")
        self._setpoints.check_value(signal, value)
        self._require_run()
        self._require_setpoint(signal)
        now, unit = self._station.clock.now(), self._plan.units[SETPOINT + signal]
        old = self._setpoints.value(signal, now)
        self._setpoints.set(signal, value, now)
        message = f"Changed the set point of {signal} from {old:.4g} to {value:g} {unit}".rstrip()
        self._station.run_log.event("setpoint", user, message, signal=signal, old=old, new=value)

    def start_transition(self, signal: str, target: float, duration_h: float, user: str) -> Transition:
        """Move a set point from where it is now. That ends its steps of the schedule."""
        transition = self._setpoints.propose(signal, target, duration_h, self._station.clock.now())
        self.require_automatic("a transition")
        self._require_setpoint(signal)
        self._setpoints.take_over(signal, transition)
        message = f"Started a transition of {describe(signal, transition, self._plan.units[SETPOINT + signal])}"
        message += "; it waits until its loop is in automatic mode" * self._setpoints.is_waiting(signal)
        details = {"signal": signal, "old": transition.origin, "new": target, "duration_h": duration_h}
        self._station.run_log.event("transition", user, message, **details)
        return transition

    def cancel_transition(self, signal: str, user: str) -> None:
        """Stop a transition where it is. That ends the set point's steps of the schedule."""
        setpoints, now = self._setpoints, self._station.clock.now()
        look_up(signal, setpoints.references, "set point")
        self._require_run()
        self._require_setpoint(signal)
        moving = {setpoints.followed(name) for name, _ in setpoints.under_way(setpoints.time_h(now))}
        if setpoints.followed(signal) not in moving:
            raise Refused(f"no transition of {signal} is under way")
        setpoints.freeze([signal], now)
        value, unit = setpoints.value(signal, now), self._plan.units[SETPOINT + signal]
        message = f"Stopped the transition of {signal} at {value:.4g} {unit}".rstrip()
        self._station.run_log.event("setpoint", user, message, signal=signal, new=value, action="stopped")

    def check_input(self, name: str, value: float) -> None:
        plan = look_up(name, self._plan.actuation.inputs, "input")
        if not plan.limits.low <= value <= plan.limits.high:
            raise Refused(f"{name} must be within its limits, {plan.limits.low:g} to {plan.limits.high:g} {plan.unit}")

    def set_input(self, name: str, value: float, user: str) -> None:
        """Set any input in the reactor's manual mode, or else one that has no loop, or whose loop is in manual mode."""
        if (signal := setpoint_in(name)) and any(name in each.inputs for each in self._plan.loops.values()):
            return self.set_setpoint(signal, value, user)
        self.check_input(name, value)
        gate, inputs, modes = self._station.gate, self._plan.actuation.inputs, self._modes
        if (owner := gate.owners.get(name)) != OPERATOR:
            whose = f": it belongs to {owner}. Put that loop, or the reactor, in manual mode" if owner else ""
            raise Refused(f"{name} can only be set in manual mode, during a run{whose}")
        old, unit = gate.samples([name])[name].value, inputs[name].unit
        if gate.is_held(name) and not gate.makes_room(name) and value > max(old, gate.resumes_at(name) or old):
            raise Refused(f"an interlock holds {name} at {old:.4g} {unit}; see the alarms, and mend that first")
        resting = [each for each in gate.companions(name) if gate.is_safe(each) and gate.owners[each] == OPERATOR]
        presets = {each: inputs[each].initial for each in resting if inputs[each].is_preset}
        values = presets | {each: modes.manual_values[each] for each in resting if each in modes.manual_values}
        values[name] = value
        gate.request(OPERATOR, values)
        if not self._is_a_break(name):
            modes.manual_values |= {each: values[each] for each in values if modes.is_manual(each)}
            modes.fixed_by_recipe.discard(name)
        is_known = math.isfinite(old)  # a kept input's device may not have told its value
        message = f"Set {name}{f' from {old:.4g}' * is_known} to {value:g} {unit}"
        if gate.is_held(name):
            message = f"Asked for {name} of {value:g} {unit}, for when its interlock lets go"
            message += ". Until then only the harvest follows it" * gate.makes_room(name)
        elif gate.samples([name])[name].quality != Quality.GOOD:
            message = f"Asked for {name} of {value:g} {unit}, which its device has not confirmed"
        return self._station.run_log.event("input", user, message, input=name, old=old if is_known else None, new=value)

    def require_automatic(self, what: str) -> None:
        self._require_run()
        if self._modes.mode != Mode.AUTOMATIC:
            raise Refused(f"{what} needs automatic mode, and the mode is {self._modes.mode}")

    def _is_a_break(self, name: str) -> bool:
        """Whether a recipe's value returns afterwards, as when a line is primed in the reactor's manual mode."""
        recipe = self._sequencer.recipe
        if not (recipe and self._sequencer.is_active and self._modes.mode == Mode.MANUAL):
            return False
        return all(loop in recipe.loops for loop, each in self._plan.loops.items() if name in each.inputs)

    def _require_setpoint(self, signal: str) -> None:
        owner = self.owner_of_setpoint(signal)
        if owner == RECIPE:
            raise Refused(f"{_RECIPE_RUNS}: the recipe owns the set point of {signal}")
        if owner != OPERATOR:
            inner = " and ".join(f"'{name}'" for name in self._setpoints.followers(signal))
            raise Refused(
                f"the set point of {signal} belongs to {owner}. "
                f"Put that loop in manual mode, or the loop {inner} in automatic mode"
            )
