"""A blend of air and oxygen, and what it does when the air fails."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from process_models.equipment.conduct import GateResult, Situation
from process_models.equipment.delivery import Delivery, OutputRole, require_balance

AIR, PURE_OXYGEN = 100.0, 100 / 0.21  # % of air saturation, at 1 atm


@dataclass(frozen=True)
class GasBlend(Delivery):
    """Inlet oxygen, in % of air saturation, from air and pure oxygen at a constant total flow."""

    inlet_oxygen: str
    air: str
    oxygen: str
    total_flow: float  # L/min

    @cached_property
    def inputs(self) -> Mapping[str, str]:
        return {self.inlet_oxygen: "%"}

    @cached_property
    def outputs(self) -> Mapping[str, str]:
        return {self.air: "L/min", self.oxygen: "L/min"}

    @property
    def roles(self) -> Mapping[str, OutputRole]:
        return dict.fromkeys(self.outputs, OutputRole.AERATION)

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        share = (inputs[self.inlet_oxygen] - AIR) / (PURE_OXYGEN - AIR)
        return {self.air: (1 - share) * self.total_flow, self.oxygen: share * self.total_flow}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        total = outputs[self.air] + outputs[self.oxygen]
        return {self.inlet_oxygen: AIR + (PURE_OXYGEN - AIR) * (outputs[self.oxygen] / total if total else 0.0)}

    def check_limit(self, name: str, value: float) -> None:
        """Beyond these limits one of the flows would be negative."""
        if value < AIR:
            raise ValueError(f"a blend cannot be leaner than air, which is {AIR:g} % of air saturation; raise this")
        if value > PURE_OXYGEN:
            raise ValueError(f"a blend cannot be richer than pure oxygen; lower this to {PURE_OXYGEN:.2f} % or less")

    def check_safe(self, name: str, safe: Mapping[str, float]) -> None:
        if name == self.air and safe[name] <= 0:
            raise ValueError(f'the safe state must keep air flowing; write "{self.total_flow:g} L/min"')
        require_balance(self, name, safe)

    def rest(self, safe: Mapping[str, float]) -> Mapping[str, float]:
        return safe

    def on_failure(self, asked: Mapping[str, float], failing: Mapping[str, float]) -> Mapping[str, float]:
        return asked

    def conduct(self, asked: Mapping[str, float], situation: Situation) -> GateResult:
        """While the air cannot be confirmed, the oxygen that flowed beside it is not shut off."""
        result = super().conduct(asked, situation)
        air, oxygen = situation.outputs[self.air], situation.outputs[self.oxygen]
        if not air.problem:
            if air.has_answered and not math.isnan(oxygen.wanted):
                situation.remembered[self.oxygen] = oxygen.wanted
            return result
        flow = situation.remembered.get(self.oxygen, 0.0)
        if flow and result.outputs[self.oxygen] <= 0:
            problem = f"{self.oxygen} is kept open at {flow:.3g} L/min, because {self.air} cannot be confirmed"
            return GateResult({**result.outputs, self.oxygen: flow}, result.held, problem)
        return result
