"""The keys of `[[simulation.faults]]`."""

from typing import Annotated, Literal

from pydantic import Field

from controller_service.loop_spec import Quantity
from drivers.settings import Seconds, Settings, in_unit


class FaultTable(Settings):
    """A failure of a simulated sensor, pump or link."""

    kind: Literal["frozen", "spiking", "nan", "lost", "stalled", "dropped-link", "busy", "local-mode"]
    """What goes wrong."""
    signal: str | None = None
    """A measurement, or the output that stalls."""
    device: str | None = None
    """In place of a signal: all those of this device."""
    at: Annotated[float, in_unit("s"), Field(ge=0)]
    """Counted from the start of the plant."""
    duration: Seconds | None = None
    """By default, for ever."""
    height: Quantity = None
    """What a spike adds to a reading."""
    every: Seconds = 10.0
    """Time between spikes."""
