"""The keys of `[vessel]`, `[bottles]` and `[[interlocks]]`."""

from typing import Annotated, Literal

from pydantic import Field

from controller_service.loop_spec import Quantity
from drivers.settings import Settings, in_unit

Litres = Annotated[float, in_unit("L"), Field(gt=0)]
Outputs = Annotated[list[str], Field(min_length=1)]


class VesselTable(Settings):
    """The volume balance and its limit. The pumps of a feed-and-harvest delivery are in it without being named."""

    max_volume: Litres
    inflows: list[str] = Field(default_factory=list)
    """Other outputs that add liquid, such as acid or antifoam."""
    outflows: list[str] = Field(default_factory=list)
    """Other outputs that take liquid out."""
    look_ahead: Annotated[float, in_unit("s"), Field(ge=2)] = 10.0
    """The longest that a pump takes to be stopped."""


class BottleTable(Settings):
    """A bottle that pumps draw from or fill."""

    type: Literal["medium", "waste"]
    """`medium` is any bottle that is drawn from, and starts full. `waste` starts empty."""
    capacity: Litres
    outputs: Outputs
    reserve: Annotated[float, in_unit("L"), Field(ge=0)] = 0.0
    """The pumps stop with this much medium, or room for waste, left."""
    warn_before: Annotated[float, in_unit("h"), Field(ge=0)] = 12.0


class InterlockTable(Settings):
    """Stops outputs while a measurement is out of bounds, bad or lost."""

    measurement: str
    above: Quantity = None
    below: Quantity = None
    stops: Outputs
    keep_harvest: bool = False
    """Whether the harvest goes on without its feed while the reading is out of bounds."""
    resume_after: Annotated[float, in_unit("s"), Field(ge=0)] = 30.0
    """How long the reading must be back within bounds."""
