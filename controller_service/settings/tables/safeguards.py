"""The keys of `[vessel]`, `[bottles]` and `[[interlocks]]`."""

from typing import Annotated, Literal

from pydantic import Field

from controller_service.loop_spec import Quantity
from drivers.settings import Settings, in_unit

Litres = Annotated[float, in_unit("L"), Field(gt=0)]
Outputs = Annotated[list[str], Field(min_length=1)]


class GaugeTable(Settings):
    """A level or weight that shows the volume. It is taken to be proportional to it."""

    measurement: str
    """The measurement."""
    empty: Quantity
    """Its reading with no liquid in the vessel."""
    working: Quantity
    """Its reading at the working volume."""


class VesselTable(Settings):
    """The volume balance and its limit. The pumps of a feed-and-harvest delivery are in it without being named."""

    max_volume: Litres | None = None
    """All inflows are stopped before the volume reaches this."""
    inflows: list[str] = Field(default_factory=list)
    """Other outputs that add liquid, such as acid or antifoam."""
    outflows: list[str] = Field(default_factory=list)
    """Other outputs that take liquid out."""
    look_ahead: Annotated[float, in_unit("s"), Field(ge=2)] = 10.0
    """The longest that a pump takes to be stopped."""
    min_volume: Litres | None = None
    """All outflows are stopped before the volume falls to this."""
    gauge: GaugeTable | None = None
    check_feed: bool = True
    """Whether the pumps may be paused to test a feed that seems to deliver nothing."""


class BottleTable(Settings):
    """A bottle that pumps draw from or fill."""

    type: Literal["medium", "waste"]
    """`medium` is any bottle that is drawn from, and starts full. `waste` starts empty."""
    capacity: Litres
    """The bottle's size."""
    outputs: Outputs
    """The pumps that draw from it or fill it."""
    reserve: Annotated[float, in_unit("L"), Field(ge=0)] = 0.0
    """The pumps stop with this much medium, or room for waste, left."""
    warn_before: Annotated[float, in_unit("h"), Field(ge=0)] = 12.0
    """An alarm comes when its pumps would stop within this time."""


class InterlockTable(Settings):
    """Stops outputs while a signal is out of bounds, bad or lost."""

    signal: str | None = None
    """The signal to watch, such as a level or a formula."""
    measurement: str | None = None
    """Another name for `signal`."""
    above: Quantity = None
    """A reading above this trips it."""
    below: Quantity = None
    """A reading below this trips it."""
    stops: Outputs
    """The outputs that it stops."""
    keep_harvest: bool = False
    """Whether the harvest goes on without its feed while the reading is out of bounds."""
    resume_after: Annotated[float, in_unit("s"), Field(ge=0)] = 30.0
    """How long the reading must be back within bounds."""
