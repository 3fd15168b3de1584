"""The keys of each kind of `[[delivery]]`."""

from abc import ABC, abstractmethod
from typing import Annotated

from pydantic import Field

from controller_service.key_errors import at_key, look_up
from controller_service.settings.schema import Typed
from drivers.settings import Settings, in_unit
from process_models.delivery import Delivery, FeedAndHarvest, GasBlend


class DeliverySettings(Settings, ABC):
    """Turns inputs into outputs."""

    @abstractmethod
    def build(self, volume: float | None) -> Delivery:
        """Make the delivery for a working volume in L."""


class FeedAndHarvestSettings(DeliverySettings):
    """A dilution rate from two pumps."""

    input: str = "dilution_rate"
    feed: str
    harvest: str
    harvest_ratio: Annotated[float, Field(ge=1)] = 1.0
    """Harvest flow over feed flow. Above 1 only where a dip tube sets the level."""

    def build(self, volume: float | None) -> Delivery:
        if volume is None:
            raise ValueError('pump flows need the working volume; put volume = "2 L" at the top of the file')
        if self.feed == self.harvest:
            raise ValueError("feed and harvest must be two different outputs")
        return FeedAndHarvest(self.input, self.feed, self.harvest, volume, self.harvest_ratio)


class GasBlendSettings(DeliverySettings):
    """Inlet oxygen from two gas controllers."""

    input: str = "inlet_oxygen"
    air: str
    oxygen: str
    total_flow: Annotated[float, in_unit("L/min"), Field(gt=0)]

    def build(self, volume: float | None) -> Delivery:
        if self.air == self.oxygen:
            raise ValueError("air and oxygen must be two different outputs")
        return GasBlend(self.input, self.air, self.oxygen, self.total_flow)


_KINDS: dict[str, type[DeliverySettings]] = {"feed-and-harvest": FeedAndHarvestSettings, "gas-blend": GasBlendSettings}


def build_delivery(table: Typed, volume: float | None) -> Delivery:
    """Make the delivery that a table describes."""
    with at_key("type"):
        kind = look_up(table.type, _KINDS, "kind of delivery")
    return kind.model_validate(table.model_extra).build(volume)
