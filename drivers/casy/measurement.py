"""One measurement, and the arithmetic from raw counts to concentrations."""

import hashlib
import math
from dataclasses import dataclass, field
from datetime import datetime

CHANNELS = 1024


def channel_diameter(channel: int, scale_um: float) -> float:
    """Return the diameter at the middle of a channel, counted from 0."""
    return (channel + 0.5) * scale_um / CHANNELS


@dataclass(frozen=True)
class SizeRange:
    """A span of diameters that the operator named on the instrument."""

    name: str
    lower_um: float
    upper_um: float


@dataclass(frozen=True)
class Measurement:
    """The size distribution of one sample, debris included and no blank subtracted."""

    name: str  # names repeat, so this is no key
    time: datetime  # the creation time as printed; the sample was drawn earlier. A .TXT gives no UTC offset
    counts: tuple[int, ...] = field(repr=False)  # raw, per channel, summed over the cycles
    cells_per_ml_per_count: float
    scale_um: float  # the upper edge of the last channel
    ranges: tuple[SizeRange, ...] = ()
    comment: str = ""
    warnings: tuple[str, ...] = ()  # reasons for doubt, to be shown with the result
    dilution: float = 1.0  # as typed into the instrument, and already part of `cells_per_ml_per_count`
    has_time_of_day: bool = True

    @property
    def fingerprint(self) -> str:
        """The same for every copy of a measurement, however its file was named or saved."""
        facts = (self.time.isoformat(), f"{self.cells_per_ml_per_count:.6g}", f"{self.scale_um:.6g}", *self.counts)
        return hashlib.sha256(" ".join(map(str, facts)).encode()).hexdigest()

    @property
    def cells_per_ml(self) -> float:
        """The concentration over all channels."""
        return sum(self.counts) * self.cells_per_ml_per_count

    @property
    def cells_per_ml_by_channel(self) -> tuple[float, ...]:
        return tuple(count * self.cells_per_ml_per_count for count in self.counts)

    @property
    def diameters_um(self) -> tuple[float, ...]:
        # Computed, because the printed diameters are rounded so far that some repeat.
        return tuple(channel_diameter(channel, self.scale_um) for channel in range(CHANNELS))

    def cells_per_ml_in(self, span: SizeRange) -> float:
        """Return the concentration in a range as the instrument counts it: without its lower limit's channel."""
        first, last = self.first_channel_above(span.lower_um), self._channel_at(span.upper_um)
        return sum(self.counts[first : last + 1]) * self.cells_per_ml_per_count

    def first_channel_above(self, limit_um: float) -> int:
        return self._channel_at(limit_um) + 1

    def _channel_at(self, limit_um: float) -> int:
        return max(0, min(CHANNELS - 1, math.floor(CHANNELS * limit_um / self.scale_um + 0.5)))
