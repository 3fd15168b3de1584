"""Failures of a bench's devices, at set times. Time is in seconds from the start of the plant."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from drivers.contract import Quality, Reading


@dataclass(frozen=True)
class Fault:
    kind: str
    channels: Collection[str]
    start: float
    end: float = math.inf
    height: float = 0.0  # of a spike, in the calibrated unit
    every: float = 10.0  # between spikes


class Faults:
    """What is wrong with each channel at each moment."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self._faults = faults
        self._frozen: dict[str, tuple[Fault, float]] = {}
        self._last_spike: dict[str, tuple[Fault, float]] = {}
        stalls = [fault for fault in faults if fault.kind == "stalled"]
        self.stall_edges = sorted({moment for fault in stalls for moment in (fault.start, fault.end)})

    def find(self, kind: str, channel: str, moment: float) -> Fault | None:
        for fault in self._faults:
            if fault.kind == kind and channel in fault.channels and fault.start <= moment < fault.end:
                return fault
        return None

    def link_is_down(self, channels: Iterable[str], moment: float) -> bool:
        return self.affects("dropped-link", channels, moment)

    def affects(self, kind: str, channels: Iterable[str], moment: float) -> bool:
        return any(self.find(kind, channel, moment) for channel in channels)

    def spike(self, channel: str, moment: float) -> float:
        """Return what is added to this reading. A spike spoils the first reading of its interval."""
        if not (fault := self.find("spiking", channel, moment)):
            return 0.0
        previous = self._last_spike.get(channel)
        self._last_spike[channel] = (fault, (moment - fault.start) // fault.every)
        return 0.0 if previous == self._last_spike[channel] else fault.height

    def spoil(self, channel: str, moment: float, reading: Reading) -> Reading:
        """Only a lost sensor owns up: the other readings are still marked good."""
        if self.find("lost", channel, moment):
            return Reading(math.nan, reading.time, Quality.BAD, "the sensor gives no signal (a simulated fault)")
        if self.find("nan", channel, moment):
            return reading._replace(value=math.nan)
        if fault := self.find("frozen", channel, moment):
            if channel not in self._frozen or self._frozen[channel][0] is not fault:
                self._frozen[channel] = (fault, reading.value)
            return reading._replace(value=self._frozen[channel][1])
        return reading
