"""What each kind of phase does to a reactor."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from controller_service.control.controller import Infeasible
from controller_service.core.failures import Refused
from controller_service.core.modes import LoopMode
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.loops.modes import LoopModes
from controller_service.runtime.station import Station
from controller_service.settings.phases import (
    Action,
    FixInputs,
    Hold,
    MoveSetpoint,
    Prompt,
    RampInput,
    SetLoop,
    Turnover,
    WaitUntil,
)
from drivers.contract import Quality

_ROUNDING_H = 1e-9


@dataclass
class Progress:
    """How far one phase has come. Its time passes only while the recipe runs in automatic mode."""

    begun: bool = False
    elapsed_h: float = 0.0
    extra_h: float = 0.0  # added to its duration or timeout
    gained: float = 0.0  # residence times, or hours for which the condition has held
    met: bool = False  # the condition, when it was last looked at


class PhaseExecutor:
    def __init__(self, station: Station, loops: Mapping[str, ControlLoop], modes: LoopModes) -> None:
        self.on_inoculation: Callable[[Mapping[str, float]], None] = lambda culture: None
        self._station = station
        self._loops = loops
        self._modes = modes
        self._blind_until = -math.inf  # older values are of another culture

    def begin(self, action: Action, progress: Progress, moment: float) -> None:
        """Also takes a phase up again after a pause. Raises ValueError, and then changes nothing."""
        match action:
            case MoveSetpoint():
                self._move(action, progress, moment)
            case FixInputs(values):
                self._modes.fix(values)
            case RampInput(name):
                self._modes.fix({name: self._modes.value_of(name)})
            case SetLoop(name, choice, mode):
                if choice:
                    self._loops[name].change_controller(choice)
                self._modes.set_mode(self._loops[name], mode)

    def interrupt(self, action: Action, progress: Progress, moment: float) -> None:
        """Leave a set point where it is."""
        if isinstance(action, MoveSetpoint) and progress.begun:
            self._station.setpoints.freeze([action.signal], moment)
        self.look_away(action, progress)

    def look_away(self, action: Action, progress: Progress) -> None:
        """A condition that nobody has watched must hold anew."""
        if isinstance(action, WaitUntil):
            progress.met, progress.gained = False, 0.0

    def inoculate(self, culture: Mapping[str, float], moment: float) -> None:
        self.on_inoculation(culture)
        self._blind_until = moment
        for loop in self._loops.values():
            loop.inoculated(culture)

    def advance(self, action: Action, progress: Progress, hours: float, moment: float) -> bool:
        """Let this much time pass, and return whether the phase is done."""
        progress.elapsed_h += hours
        match action:
            case RampInput(name, target, duration_h):
                # From where it is, so that a value set by hand is not undone with a jump.
                value, left_h = self._modes.value_of(name), max(duration_h - progress.elapsed_h, 0.0)
                share = 1.0 if left_h <= _ROUNDING_H else hours / (hours + left_h)
                self._modes.fix({name: target if share == 1 else value + share * (target - value)})
                return share == 1
            case Hold() | MoveSetpoint():
                return progress.elapsed_h >= action.duration_h + progress.extra_h - _ROUNDING_H
            case Turnover(count, name):
                progress.gained += hours * self._station.gate.applied[name]
                return progress.gained >= count - _ROUNDING_H
            case WaitUntil():
                was_met, progress.met = progress.met, self._is_met(action, moment)
                progress.gained = progress.gained + hours if was_met and progress.met else 0.0
                return progress.met and progress.gained >= action.lasting_h - _ROUNDING_H
        return not isinstance(action, Prompt)

    def describe(self, action: Action, progress: Progress) -> tuple[str, float | None]:
        """Return how far it has come: in words, and as a share where it has a known end."""
        match action:
            case Hold() | MoveSetpoint() | RampInput():
                duration_h = action.duration_h + progress.extra_h
                return f"{progress.elapsed_h:.2f} h of {duration_h:.4g} h", min(1.0, progress.elapsed_h / duration_h)
            case Turnover(count, name):
                rate = self._station.gate.applied[name]
                left = f"about {(count - progress.gained) / rate:.1f} h left" if rate > 0 else "the feed stands still"
                return f"{progress.gained:.2f} of {count:g} residence times; {left}", min(1.0, progress.gained / count)
            case WaitUntil(signal):
                value, unit = self._value(signal, self._station.clock.now()), self._station.plan.units[signal]
                now = f"{signal} is {value:.4g} {unit}".rstrip() if math.isfinite(value) else f"{signal} is unknown"
                met = f"met for {60 * progress.gained:.0f} min" if progress.met else "not met"
                return f"{now}: {met}, after {_in_words(progress.elapsed_h)}", None
        return f"asked {_in_words(progress.elapsed_h)} ago", None

    def _move(self, action: MoveSetpoint, progress: Progress, moment: float) -> None:
        setpoints, signal = self._station.setpoints, action.signal
        if (outer := self._modes.outer_loop(signal)) and outer.mode is not LoopMode.MANUAL:
            raise Refused(f"the set point of {signal} belongs to the loop '{outer.name}', in a cascade")
        left_h = action.duration_h + progress.extra_h - progress.elapsed_h
        try:
            transition = setpoints.propose(signal, action.target, left_h, moment, action.linear)
        except Infeasible as refused:
            # After a pause the rest is a new move from a standstill, which may need a little longer.
            if not (progress.begun and refused.nearest and refused.nearest.target == action.target):
                raise
            transition = setpoints.propose(signal, action.target, refused.nearest.duration_h, moment, action.linear)
            progress.extra_h += transition.duration_h - left_h
        setpoints.go_on(signal, moment)
        setpoints.take_over(signal, transition)

    def _is_met(self, wait: WaitUntil, moment: float) -> bool:
        value = self._value(wait.signal, moment)
        if wait.within is not None:
            setpoint = self._station.setpoints.value(self._station.plan.variable_of(wait.signal), moment)
            if not abs(value - setpoint) <= wait.within:
                return False
        return wait.above < value < wait.below

    def _value(self, signal: str, moment: float) -> float:
        """NaN unless it is good and fresh."""
        run = self._station.run_log.run
        oldest = max(self._blind_until, run.origin if run else moment)
        value, quality = self._station.signals.current(signal, since=oldest)
        return value if quality == Quality.GOOD else math.nan


def _in_words(hours: float) -> str:
    return f"{60 * hours:.0f} min" if hours < 1 else f"{hours:.1f} h"
