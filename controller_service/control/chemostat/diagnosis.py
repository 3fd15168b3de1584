"""What the estimates say is wrong with a chemostat, in words for its operator."""

import math
from collections.abc import Mapping
from typing import Any

from controller_service.control.chemostat.learned import LearnedChemostat
from controller_service.control.controller import Cycle

ESTIMATES = ("estimate.biomass", "estimate.growth_rate")

_PATIENCE_H = {"pump": 0.1, "washout": 0.25, "reach": 0.33}  # before an alarm comes, and before it goes
_SLIPPING, _MENDED = 0.72, 0.75  # shares of the configured pump gain
_CLEAR_OF_WASHOUT = 0.95  # dilution over the fastest growth
_MISS = 0.002  # of the set point
_CLOSING_H, _CLOSING_RATE = 2.0, 0.01  # biomass is on its way if it arrives this soon, or moves this fast, in 1/h


class CultureDiagnosis:
    """Each alarm has a lower bar for staying than for coming, and changes only once the evidence has lasted."""

    def __init__(self, culture: LearnedChemostat) -> None:
        self._culture = culture
        self._alarms = dict.fromkeys(_PATIENCE_H, "")
        self._contrary_h = dict.fromkeys(_PATIENCE_H, 0.0)

    def review(self, cycle: Cycle, in_charge: bool) -> Mapping[str, str]:
        """Return each alarm's message, or "". Without estimates they stay as they are."""
        if all(name in cycle.values for name in ESTIMATES):
            self._culture.learn(cycle.values)
            setpoint = cycle.references["biomass"].at(cycle.time_h)[0] if in_charge else None
            pump, washout = self._pump(), self._washout(cycle, setpoint)
            reach = "" if pump or washout or setpoint is None else self._reach(cycle, setpoint)
            if setpoint is None and self._alarms["reach"]:
                reach = self._still_missed(cycle)
            for name, finding in (("pump", pump), ("washout", washout), ("reach", reach)):
                self._weigh(name, finding, cycle.elapsed_h)
        return dict(self._alarms)

    def state(self) -> dict[str, Any]:
        return {"alarms": dict(self._alarms), "contrary_h": dict(self._contrary_h)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._alarms, self._contrary_h = dict(state["alarms"]), dict(state["contrary_h"])

    def _weigh(self, name: str, finding: str, elapsed_h: float) -> None:
        agrees = bool(finding) == bool(self._alarms[name])
        self._contrary_h[name] = max(0.0, self._contrary_h[name] + (-elapsed_h if agrees else elapsed_h))
        if self._contrary_h[name] >= _PATIENCE_H[name]:
            self._alarms[name], self._contrary_h[name] = finding, 0.0
        elif agrees:
            self._alarms[name] = finding

    def _pump(self) -> str:
        culture = self._culture
        model, configured = culture.configured.model, culture.configured.parameters
        expected = model.pump_gain(configured)
        share, deviation = culture.pump_gain / expected, culture.pump_gain_deviation / expected
        # The ratio of pump gain to uptake rate is known far better than either, and both estimates can sag together.
        # So the pump is blamed only if it is also slow next to the culture.
        pace = min(1.0, culture.fastest_growth / model.balanced_growth_rate(0.0, configured))
        if share >= _MENDED * pace or (not self._alarms["pump"] and share + deviation > _SLIPPING * pace):
            return ""
        return (
            f"The feed pump is not delivering: the culture gets an estimated {5 * round(20 * share)} % of the "
            "flow that it should. Check the pump, its tubing and the medium bottle"
        )

    def _washout(self, cycle: Cycle, setpoint: float | None) -> str:
        culture = self._culture
        fastest = max(culture.fastest_growth, culture.growth_rate(cycle.values))
        dilution = culture.pump_gain * cycle.applied["dilution_rate"]
        bar = fastest * (_CLEAR_OF_WASHOUT if self._alarms["washout"] else 1.0)
        if culture.configured.least_growth_rate > bar:
            return "Washout ahead: the culture has all but stopped growing. Check the medium, temperature and pH"
        thinning_on_purpose = setpoint is not None and cycle.values["estimate.biomass"] > setpoint
        if dilution <= bar or thinning_on_purpose:
            return ""
        return (
            f"Washout ahead: the culture is diluted at {dilution:.2g} 1/h, and can grow at {fastest:.2g} 1/h at most. "
            "Lower the dilution rate"
        )

    def _reach(self, cycle: Cycle, setpoint: float) -> str:
        biomass, growth_rate = cycle.values["estimate.biomass"], self._culture.growth_rate(cycle.values)
        miss = (setpoint - biomass) / setpoint
        closing = math.copysign(1, miss) * (growth_rate - self._culture.pump_gain * cycle.applied["dilution_rate"])
        if self._alarms["reach"]:
            if abs(miss) < _MISS / 2:
                return ""
        elif abs(miss) < _MISS or closing > min(abs(miss) / _CLOSING_H, _CLOSING_RATE):
            return ""
        unit = self._culture.configured.unit
        return (
            f"The set point of {setpoint:.4g} {unit} is out of reach: {self._obstacle(miss, growth_rate)}. "
            f"Holding the nearest that can be reached, about {biomass:.3f} {unit}"
        )

    def _still_missed(self, cycle: Cycle) -> str:
        setpoint, biomass = cycle.references["biomass"].at(cycle.time_h)[0], cycle.values["estimate.biomass"]
        if abs(setpoint - biomass) < setpoint * _MISS:
            return ""
        unit = self._culture.configured.unit
        return (
            f"The set point of {setpoint:.4g} {unit} was out of reach, and is still missed: "
            f"biomass is {biomass:.3f} {unit}"
        )

    def _obstacle(self, miss: float, growth_rate: float) -> str:
        if miss < 0:
            return "the limits allow no more dilution"
        if growth_rate < 2 * self._culture.configured.least_growth_rate:
            # From biomass alone, a spent medium and a poisoned culture can look the same.
            return "the medium cannot feed that much biomass, or the culture has all but stopped growing"
        return "the limits allow no less dilution"
