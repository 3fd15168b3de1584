"""How a model's inputs become the settings of pumps and valves, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

AIR, PURE_OXYGEN = 100.0, 100 / 0.21  # % of air saturation, at 1 atm
_ML_PER_MIN_IN_L_PER_H = 1000 / 60


class Delivery(Protocol):
    """Some inputs, and the outputs that deliver them."""

    @property
    def inputs(self) -> Mapping[str, str]:
        """The inputs' units by name."""

    @property
    def outputs(self) -> Mapping[str, str]:
        """The outputs' units by name."""

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """Return the outputs that deliver these inputs."""

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        """Return what the culture gets from these outputs."""


@dataclass(frozen=True)
class Direct:
    """An input that a device takes as it is."""

    name: str
    unit: str

    @property
    def inputs(self) -> Mapping[str, str]:
        return {self.name: self.unit}

    @property
    def outputs(self) -> Mapping[str, str]:
        return self.inputs

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        return {self.name: inputs[self.name]}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        return {self.name: outputs[self.name]}


@dataclass(frozen=True)
class FeedAndHarvest:
    """A dilution rate from two pumps that keep the working volume constant."""

    dilution_rate: str
    feed: str
    harvest: str
    volume: float  # L
    harvest_ratio: float = 1.0  # above 1 where a dip tube sets the level

    @property
    def feeds(self) -> tuple[str, ...]:
        return (self.feed,)

    @property
    def inputs(self) -> Mapping[str, str]:
        return {self.dilution_rate: "1/h"}

    @property
    def outputs(self) -> Mapping[str, str]:
        return {self.feed: "mL/min", self.harvest: "mL/min"}

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        flow = inputs[self.dilution_rate] * self.volume * _ML_PER_MIN_IN_L_PER_H
        return {self.feed: flow, self.harvest: flow * self.harvest_ratio}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        return {self.dilution_rate: outputs[self.feed] / (self.volume * _ML_PER_MIN_IN_L_PER_H)}


@dataclass(frozen=True, kw_only=True)
class BlendedFeed(FeedAndHarvest):
    """A dilution rate and a feed concentration. `feed` pumps a concentrate, and `diluent` the medium without it."""

    concentration: str
    diluent: str
    strength: float  # of the concentrate
    unit: str

    @property
    def feeds(self) -> tuple[str, ...]:
        return (self.feed, self.diluent)

    @property
    def inputs(self) -> Mapping[str, str]:
        return {**super().inputs, self.concentration: self.unit}

    @property
    def outputs(self) -> Mapping[str, str]:
        return dict.fromkeys((*self.feeds, self.harvest), "mL/min")

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        flows, share = super().to_outputs(inputs), inputs[self.concentration] / self.strength
        return {**flows, self.feed: share * flows[self.feed], self.diluent: (1 - share) * flows[self.feed]}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        total = outputs[self.feed] + outputs[self.diluent]
        concentration = self.strength * outputs[self.feed] / total if total else 0.0
        return {**super().to_inputs({self.feed: total}), self.concentration: concentration}


@dataclass(frozen=True)
class GasBlend:
    """Inlet oxygen, in % of air saturation, from air and pure oxygen at a constant total flow."""

    inlet_oxygen: str
    air: str
    oxygen: str
    total_flow: float  # L/min

    @property
    def inputs(self) -> Mapping[str, str]:
        return {self.inlet_oxygen: "%"}

    @property
    def outputs(self) -> Mapping[str, str]:
        return {self.air: "L/min", self.oxygen: "L/min"}

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        share = (inputs[self.inlet_oxygen] - AIR) / (PURE_OXYGEN - AIR)
        return {self.air: (1 - share) * self.total_flow, self.oxygen: share * self.total_flow}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        total = outputs[self.air] + outputs[self.oxygen]
        return {self.inlet_oxygen: AIR + (PURE_OXYGEN - AIR) * (outputs[self.oxygen] / total if total else 0.0)}
