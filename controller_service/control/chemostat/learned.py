"""A chemostat as its estimator has found it to be, and what can be asked of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from controller_service.control.chemostat.feedforward import ChemostatFeedforward
from controller_service.control.controller import Infeasible
from controller_service.control.reference import Transition
from controller_service.loop_spec import Limits
from drivers.units import convert

LEAST_GROWTH_RATE = 0.02  # 1/h, by default
_LEAST_PUMP_SHARE = 0.1  # of the configured gain, so that a stalled pump is not divided by
_DOUBT = 2.0  # standard deviations
_FAR = 0.15  # of a configured value


class LearnedChemostat:
    """It is the configured model until it is given estimates, and keeps the last ones while there are none."""

    def __init__(self, configured: ChemostatFeedforward) -> None:
        self.configured = configured
        self.parameters = dict(configured.parameters)
        self.deviations: dict[str, float] = {}
        self._signals = [(name, f"estimate.{name}", f"estimate_sd.{name}") for name in configured.parameters]
        self._least_gain = _LEAST_PUMP_SHARE * configured.model.pump_gain(configured.parameters)
        gain = configured.model.pump_gain(configured.parameters)
        self._gain_scale = gain / (configured.parameters.get("pump_gain") or gain)  # 0.01 for one in %
        self._per_hour = convert(1.0, configured.unit_of("growth_rate", "1/h"), "1/h")

    def learn(self, values: Mapping[str, Any]) -> None:
        for name, estimate, deviation in self._signals:
            if estimate in values:
                self.parameters[name], self.deviations[name] = values[estimate], values.get(deviation, 0.0)

    def growth_rate(self, values: Mapping[str, Any]) -> float:
        """Return its estimate in 1/h, whatever the model's unit."""
        return float(values["estimate.growth_rate"] * self._per_hour)

    @property
    def pump_gain(self) -> float:
        """As estimated, so possibly zero."""
        return self.configured.model.pump_gain(self.parameters)

    @property
    def pump_gain_deviation(self) -> float:
        return self.deviations.get("pump_gain", 0.0) * self._gain_scale

    @property
    def fastest_growth(self) -> float:
        """The growth rate on the feed itself, in 1/h. Dilution beyond it washes the culture out."""
        return float(self.configured.model.balanced_growth_rate(0.0, self.parameters))

    @property
    def is_plainly_different(self) -> bool:
        """Whether an estimate is far from the configured value, and surely so."""
        configured = self.configured.parameters
        return any(
            abs(self.parameters[name] - configured[name]) > _DOUBT * deviation + _FAR * abs(configured[name])
            for name, deviation in self.deviations.items()
        )

    def command(self, dilution: float) -> float:
        """Return what to ask of the pump so that it delivers `dilution`, or as nearly as its limits allow."""
        return self.configured.limits.clip(dilution / max(self.pump_gain, self._least_gain))

    def least_command(self, growth_rate: float) -> float:
        """Return the feed that keeps the culture from starving. It is nil while there is substrate to spare.

        Growth settles at the dilution rate, so under this floor it settles at the least growth rate, and biomass at
        the most that can be held. That is so even if the estimate of the feed is wrong.
        """
        least = self.configured.least_growth_rate
        if self.fastest_growth <= least:  # it is not hunger that holds it back, and feeding would wash it out
            return self.command(0.0)
        return self.command(2 * least - growth_rate)

    def planned_growth(self, biomass: float) -> float:
        """Return the growth rate to expect at a biomass, in 1/h."""
        model = self.configured.model
        sustained = min(biomass, model.highest_biomass(self.parameters))
        return float(model.balanced_growth_rate(sustained, self.parameters))

    def check(self, transition: Transition) -> None:
        """Raise Infeasible, with the nearest feasible transition, if this one cannot be followed."""
        inverse = self.inverse_for(transition.target)
        try:
            inverse.check(replace(transition, origin=_within_reach(inverse, transition.origin, transition.target)))
        except Infeasible as refusal:
            nearest = refusal.nearest and replace(refusal.nearest, origin=transition.origin)
            basis = " This is from the current estimates." if self.deviations else ""
            raise Infeasible(f"{refusal}{basis}", nearest) from None

    def shortest_duration(self, origin: float, target: float) -> float:
        """Return hours, which are infinite for a target that cannot be held."""
        inverse = self.inverse_for(target)
        if not inverse.holds(target):
            return float("inf")
        return inverse.shortest_duration(_within_reach(inverse, origin, target), target)

    def inverse_for(self, target: float) -> ChemostatFeedforward:
        """Return the estimated inverse, unless it rules out the target only by what is still uncertain.

        One steady state cannot tell a weak feed from a slow strain. Trying is safe, and is how the estimator finds out.
        """
        estimated = self._inverse(self.parameters)
        if estimated.holds(target):
            return estimated
        doubted = self._inverse({name: self._doubted(name) for name in self.parameters})
        return doubted if doubted.holds(target) else estimated

    def state(self) -> dict[str, Any]:
        return {"parameters": dict(self.parameters), "deviations": dict(self.deviations)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.parameters, self.deviations = dict(state["parameters"]), dict(state["deviations"])

    def _doubted(self, name: str) -> float:
        """Return the value nearest to the configured one that the estimate allows."""
        estimate, reach = self.parameters[name], _DOUBT * self.deviations.get(name, 0.0)
        return Limits(estimate - reach, estimate + reach).clip(self.configured.parameters[name])

    def _inverse(self, parameters: Mapping[str, float]) -> ChemostatFeedforward:
        gain = self._usable_gain(parameters) / self._gain_scale
        return replace(self.configured, parameters={**parameters, "pump_gain": gain})

    def _usable_gain(self, parameters: Mapping[str, float]) -> float:
        return max(self.configured.model.pump_gain(parameters), self._least_gain)


def _within_reach(inverse: ChemostatFeedforward, origin: float, target: float) -> float:
    """A set point that is out of reach is not where the culture starts from."""
    return origin if origin == target else min(origin, inverse.model.highest_biomass(inverse.parameters))
