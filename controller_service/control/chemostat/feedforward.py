"""The dilution rate that carries a chemostat along a biomass path, and which paths there is one for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from controller_service.control.controller import Infeasible
from controller_service.control.reference import Transition
from controller_service.core.key_errors import look_up
from controller_service.loop_spec import Limits, LoopSpec
from process_models.chemostat import Chemostat

_PROGRESS = np.linspace(0, 1, 1001)


@dataclass(frozen=True)
class ChemostatFeedforward:
    """The inverse of a chemostat model. Biomass is in its unit, and dilution rates are commanded ones in 1/h."""

    model: Chemostat
    parameters: Mapping[str, float]
    limits: Limits
    least_growth_rate: float = 0.0  # 1/h; a biomass that leaves less cannot be held

    @property
    def unit(self) -> str:
        """That of biomass."""
        return self.unit_of("biomass", "g/L")

    def unit_of(self, name: str, default: str) -> str:
        return next((each.unit for each in self.model.observables if each.name == name), default)

    def holds(self, biomass: float) -> bool:
        """Return whether this can be a steady state."""
        return not self._why_not_held(biomass)

    def dilution_rate(self, biomass: float, slope: float = 0.0) -> float:
        """Return the rate at which `biomass` changes by `slope` per hour."""
        growth_rate: float = self.model.balanced_growth_rate(biomass, self.parameters)
        return (growth_rate - slope / biomass) / self.model.pump_gain(self.parameters)

    def check(self, transition: Transition) -> None:
        """Raise Infeasible, with the nearest feasible transition, if this one cannot be followed."""
        reason = self._why_not_held(transition.target)
        target = self._nearest_held(transition.target) if reason else transition.target
        if target is None:
            raise Infeasible(f"{reason}. No biomass can be held within the limits of the dilution rate.")
        if transition.origin == transition.target:
            if reason:
                raise Infeasible(f"{reason}. The nearest that can be held is {target:g} {self.unit}.")
            return
        shortest = self._shortest(replace(transition, target=target))
        if not reason and transition.duration_h >= shortest:
            return
        reason = reason or self._why_too_fast(transition)
        if not np.isfinite(shortest):
            raise Infeasible(f"{reason}. It cannot be reached from {transition.origin:.4g} {self.unit} at any speed.")
        duration = transition.duration_h if transition.duration_h >= shortest else _rounded(shortest, 3, up=True)
        nearest = replace(transition, target=target, duration_h=duration)
        raise Infeasible(
            f"{reason}. The nearest feasible transition is to {target:g} {self.unit} in {duration:g} h.", nearest
        )

    def shortest_duration(self, origin: float, target: float) -> float:
        """Return the least hours in which the dilution rate stays within its limits; infinite if it never does."""
        return self._shortest(Transition(origin, target, 1.0))

    def _shortest(self, path: Transition) -> float:
        if path.target == path.origin:
            return 0.0
        steady, effort = self._along(path)
        room = steady - self.limits.low if path.target > path.origin else self.limits.high - steady
        return float(np.max(np.abs(effort) / room)) if np.all(room > 0) else np.inf

    def _along(self, path: Transition) -> tuple[np.ndarray, np.ndarray]:
        """Return `steady` and `effort` along the path, where the dilution rate is steady − effort / duration."""
        share, slope = path.shape(_PROGRESS if path.linear else _PROGRESS[1:-1])  # a smooth one rests at its ends
        change = path.target - path.origin
        biomass = path.origin + change * share
        gain = self.model.pump_gain(self.parameters)
        effort = change * slope / biomass
        return self.model.balanced_growth_rate(biomass, self.parameters) / gain, effort / gain

    def _why_not_held(self, biomass: float) -> str:
        highest = self.model.highest_biomass(self.parameters)
        if biomass <= 0:
            return f"A biomass of {biomass:g} {self.unit} is no culture"
        if biomass >= highest:
            return (
                f"The feed cannot sustain {biomass:g} {self.unit}: all of its substrate gives {highest:.5g} {self.unit}"
            )
        rate = self.dilution_rate(biomass)
        if not self.limits.low < rate < self.limits.high:
            return f"Holding {biomass:g} {self.unit} needs {self._outside_limits(rate)}"
        if self.model.balanced_growth_rate(biomass, self.parameters) < self.least_growth_rate:
            least = self.least_growth_rate
            return f"At {biomass:g} {self.unit} the culture would starve, growing at less than {least:g} 1/h"
        return ""

    def _why_too_fast(self, transition: Transition) -> str:
        steady, effort = self._along(transition)
        rates = steady - effort / transition.duration_h
        worst = rates.min() if transition.target > transition.origin else rates.max()
        target = f"{transition.target:g} {self.unit}"
        return f"Reaching {target} in {transition.duration_h:g} h needs {self._outside_limits(worst)}"

    def _outside_limits(self, rate: float) -> str:
        low, high = self.limits
        return f"a dilution rate of {rate:.3g} 1/h, outside its limits of {low:g} to {high:g} 1/h"

    def _nearest_held(self, wanted: float) -> float | None:
        grid = np.linspace(0, self.model.highest_biomass(self.parameters), 100_001)[1:-1]
        growth = self.model.balanced_growth_rate(grid, self.parameters)
        rates = growth / self.model.pump_gain(self.parameters)
        held = grid[(rates > self.limits.low) & (rates < self.limits.high) & (growth >= self.least_growth_rate)]
        if not held.size:
            return None
        nearest = float(held[np.argmin(np.abs(held - np.clip(wanted, grid[0], grid[-1])))])
        rounded = _rounded(nearest, 4, up=nearest > wanted)
        return nearest if self._why_not_held(rounded) else rounded


def chemostat_inverse(spec: LoopSpec, least_growth_rate: float = 0.0) -> ChemostatFeedforward:
    """Return the inverse of the configured model, or raise a ValueError that says why there is none."""
    if not isinstance(spec.model, Chemostat):
        raise ValueError(
            "this controller needs a chemostat model, such as 'yeast-chemostat'. Equations are one if the state "
            "biomass grows on one substrate, with a constant yield and no maintenance or death, and the input "
            "dilution_rate, in 1/h, feeds that and washes both out; a growth_rate must be that of the biomass, and a "
            'pump_gain that of the feed. On any other model use type = "nmpc", "linear-mpc" or "pid"'
        )
    if spec.model.pump_gain(spec.parameters) == 0:
        raise ValueError("this controller cannot invert a model whose pump_gain is 0")
    if least_growth_rate and least_growth_rate >= (fastest := spec.model.balanced_growth_rate(0.0, spec.parameters)):
        raise ValueError(f"least_growth_rate must be below the model's fastest growth, {fastest:.3g} 1/h")
    limits = look_up("dilution_rate", spec.limits, "input")
    return ChemostatFeedforward(spec.model, spec.parameters, limits, least_growth_rate)


def _rounded(value: float, digits: int, *, up: bool) -> float:
    """Round toward the feasible side, so that a suggestion typed back in is accepted."""
    return float(Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR).create_decimal(value))
