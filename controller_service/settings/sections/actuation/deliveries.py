"""The keys of each kind of `[[delivery]]`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from controller_service.core.key_errors import at_key
from controller_service.loop_spec import Quantity
from drivers.settings import Settings, in_unit
from drivers.units import parse_quantity
from process_models.equipment.delivery import Delivery
from process_models.equipment.gas import GasBlend
from process_models.equipment.pumps import BlendedFeed, FeedAndHarvest

_NO_VOLUME = 'pump flows need the working volume; put volume = "2 L" at the top of the file'


class DeliverySettings(Settings, ABC):
    """The keys of a `[[delivery]]` table. The entry point group `fermentd.deliveries` lists these classes.

    Example:
        With the entry point `two-pumps = "my_package:TwoPumpsSettings"`, a config says `type = "two-pumps"`::

            class TwoPumpsSettings(DeliverySettings):
                first: str
                second: str

                def build(self, volume, units):
                    return TwoPumps(self.first, self.second)
    """

    @abstractmethod
    def build(self, volume: float | None, units: Mapping[str, str]) -> Delivery:
        """Make the delivery, for the working volume in L if the config has one, and the units of the model's inputs.

        Raises:
            ValueError: with the fix, if the keys do not fit together.
        """


class FeedAndHarvestSettings(DeliverySettings):
    """A dilution rate from two pumps."""

    input: str = "dilution_rate"
    """The input that is the dilution rate."""
    feed: str
    """The output of the feed pump."""
    harvest: str
    """The output of the harvest pump."""
    harvest_ratio: Annotated[float, Field(ge=1)] = 1.0
    """Harvest flow over feed flow. Above 1 only where a dip tube sets the level."""

    def build(self, volume: float | None, units: Mapping[str, str]) -> Delivery:
        if volume is None:
            raise ValueError(_NO_VOLUME)
        if self.feed == self.harvest:
            raise ValueError("feed and harvest must be two different outputs")
        return FeedAndHarvest(self.input, self.feed, self.harvest, volume, self.harvest_ratio)


class BlendedFeedSettings(DeliverySettings):
    """A dilution rate and a feed concentration from three pumps."""

    input: str = "dilution_rate"
    """The input that is the dilution rate."""
    concentration: str = "feed_substrate"
    """The input that is the feed's concentration."""
    concentrate: str
    """The output of the concentrate's pump."""
    diluent: str
    """The output of the diluent's pump."""
    harvest: str
    """The output of the harvest pump."""
    concentrate_strength: Quantity
    """The concentration in the concentrate's bottle."""
    harvest_ratio: Annotated[float, Field(ge=1)] = 1.0
    """Harvest flow over both feeds. Above 1 only where a dip tube sets the level."""

    def build(self, volume: float | None, units: Mapping[str, str]) -> Delivery:
        if volume is None:
            raise ValueError(_NO_VOLUME)
        if len({self.concentrate, self.diluent, self.harvest}) < 3:
            raise ValueError("concentrate, diluent and harvest must be three different outputs")
        unit = units.get(self.concentration, "g/L")
        with at_key("concentrate_strength"):
            if (strength := parse_quantity(self.concentrate_strength, unit)) <= 0:
                raise ValueError("must be above zero")
        pumps = (self.input, self.concentrate, self.harvest, volume, self.harvest_ratio)
        return BlendedFeed(*pumps, concentration=self.concentration, diluent=self.diluent, strength=strength, unit=unit)


class GasBlendSettings(DeliverySettings):
    """Inlet oxygen from two gas controllers."""

    input: str = "inlet_oxygen"
    """The input that is the inlet's oxygen, in % of air saturation."""
    air: str
    """The output of the air controller."""
    oxygen: str
    """The output of the oxygen controller."""
    total_flow: Annotated[float, in_unit("L/min"), Field(gt=0)]
    """The sum of both flows, which is kept constant."""

    def build(self, volume: float | None, units: Mapping[str, str]) -> Delivery:
        if self.air == self.oxygen:
            raise ValueError("air and oxygen must be two different outputs")
        return GasBlend(self.input, self.air, self.oxygen, self.total_flow)
