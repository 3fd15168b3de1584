"""Cultures whose biomass is steered by washing cells out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from process_models.model import Expression, FeedResponse, Model, Symbols


class Chemostat(Model, ABC):
    """A model with `biomass`, the input `dilution_rate` and the output `growth_rate`, and a constant yield.

    Biomass plus yield times substrate then settles at what the feed brings, whatever the dilution rate does. So along
    any path from a steady state, biomass alone fixes the substrate and the growth rate.
    """

    @abstractmethod
    def highest_biomass(self, parameters: Mapping[str, float]) -> float:
        """Return the biomass at which all substrate in the feed has become cells, in g/L."""

    @abstractmethod
    def balanced_growth_rate(self, biomass: Expression, parameters: Mapping[str, float]) -> Expression:
        """Return the growth rate, in 1/h, on the substrate that `biomass` leaves. Takes arrays too."""

    def balance_line(self, parameters: Mapping[str, float]) -> tuple[Sequence[float], Sequence[float]] | None:
        if [state.name for state in self.states] != ["biomass", "substrate"]:
            return None
        return (self.highest_biomass(parameters), 0.0), (0.0, self.feed_substrate(parameters))

    def feed_response(self, parameters: Mapping[str, float]) -> FeedResponse:
        highest, gain = self.highest_biomass(parameters), self.pump_gain(parameters)

        def holding_rate(biomass: float) -> float:
            return float(self.balanced_growth_rate(biomass, parameters)) / gain if biomass < highest else 0.0

        return FeedResponse("biomass", "dilution_rate", highest, holding_rate)

    def pump_gain(self, parameters: Mapping[str, float]) -> float:
        """Return delivered over commanded flow."""
        return parameters.get("pump_gain", 1.0)

    def feed_substrate(self, parameters: Mapping[str, float]) -> float:
        """Return the feed's concentration, in the unit of `substrate`."""
        return parameters["feed_substrate"]

    def states_at(self, biomass: Expression, substrate: Expression, parameters: Mapping[str, float]) -> list[Symbols]:
        """Return the states that have this biomass and substrate: several, if that is a mixture."""
        return [{"biomass": biomass, "substrate": substrate}]
