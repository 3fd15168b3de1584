"""The NMPC where it steers a chemostat's biomass, with the checks and diagnosis of the adaptive controller."""

import math
from collections.abc import Mapping
from typing import Any

from controller_service.control.chemostat.diagnosis import CultureDiagnosis
from controller_service.control.chemostat.learned import LearnedChemostat
from controller_service.control.controller import Cycle, Decision, Infeasible
from controller_service.control.nmpc.controller import Nmpc
from controller_service.control.reference import Transition


class ChemostatNmpc(Nmpc):
    """Starving pays within a horizon of hours, so the least feed is kept outside the optimisation."""

    def __init__(self, culture: LearnedChemostat, *parts: Any) -> None:
        """`parts` are the arguments of Nmpc."""
        super().__init__(*parts)
        self._culture = culture
        self._diagnosis = CultureDiagnosis(culture)

    def conclude(self, cycle: Cycle, outcome: object) -> Decision:
        decision = super().conclude(cycle, outcome)
        self._culture.learn(cycle.values)
        if "estimate.growth_rate" in cycle.values:
            growth_rate = self._culture.growth_rate(cycle.values)
        else:
            growth_rate = self._culture.planned_growth(cycle.references["biomass"].at(cycle.time_h)[0])
        rate = max(decision.inputs["dilution_rate"], self._culture.least_command(growth_rate))
        return decision._replace(inputs={**decision.inputs, "dilution_rate": rate})

    def diagnose(self, cycle: Cycle, in_charge: bool) -> Mapping[str, str]:
        return self._diagnosis.review(cycle, in_charge)

    def check_transition(self, signal: str, transition: Transition) -> None:
        if signal == "biomass":
            self._culture.check(transition)
            if reason := self._beyond_soft_limits(transition.target):
                raise Infeasible(reason)

    def shortest_duration(self, signal: str, origin: float, target: float) -> float | None:
        if signal != "biomass":
            return None
        shortest = self._culture.shortest_duration(origin, target)
        return math.inf if math.isinf(shortest) or self._beyond_soft_limits(target) else shortest

    def state(self) -> dict[str, Any]:
        return {**super().state(), "culture": self._culture.state(), "diagnosis": self._diagnosis.state()}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._culture.restore(state["culture"])
        self._diagnosis.restore(state["diagnosis"])

    def _beyond_soft_limits(self, biomass: float) -> str:
        inverse = self._culture.inverse_for(biomass)
        model, parameters = inverse.model, inverse.parameters
        states = model.start({"biomass": biomass}, parameters)
        steady = model.observe({**parameters, **states, "dilution_rate": inverse.dilution_rate(biomass)})
        for each in model.observables:
            soft, value = self.problem.objective.soft_limits.get(each.name), float(steady[each.name])
            if soft and (limit := soft.limits.clip(value)) != value:
                return (
                    f"Holding {biomass:g} {inverse.unit} puts {each.name} at {value:.3g} {each.unit}, "
                    f"beyond its soft limit of {limit:g} {each.unit}. Choose another target, or change the limit."
                )
        return ""
