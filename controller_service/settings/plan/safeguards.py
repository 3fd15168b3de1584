"""The volume balance, the bottles and the interlocks, checked. Volumes are in L."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from process_models.equipment.calibration import Linear

VOLUME_SIGNAL = "vessel.volume"


def bottle_signal(name: str) -> str:
    return f"bottle.{name}"


@dataclass(frozen=True)
class GaugePlan:
    measurement: str
    to_litres: Linear


@dataclass(frozen=True)
class VesselPlan:
    working: float
    limit: float  # infinite without `max_volume`
    margin: float  # the most that all inflows together add while they are being stopped
    inflows: Sequence[str]
    outflows: Sequence[str]
    dip_tubes: frozenset[str]  # the outflows that draw air at the working volume
    floor: float = 0.0  # `min_volume`, and what the outflows take while they are being stopped; 0 without it
    gauge: GaugePlan | None = None
    check_feed: bool = True


@dataclass(frozen=True)
class BottlePlan:
    is_waste: bool
    capacity: float
    reserve: float  # includes what flows while its pumps are being stopped
    warn_before_h: float
    outputs: Sequence[str]


@dataclass(frozen=True)
class InterlockPlan:
    signal: str
    below: float
    above: float
    stops: Sequence[str]
    keep_harvest: bool
    resume_after: float  # s


@dataclass(frozen=True)
class Safeguards:
    flow_scales: Mapping[str, float] = field(default_factory=dict)  # L/s for one unit of each output that is a flow
    vessel: VesselPlan | None = None
    bottles: Mapping[str, BottlePlan] = field(default_factory=dict)
    interlocks: Sequence[InterlockPlan] = ()

    @property
    def limits_volume(self) -> bool:
        return self.vessel is not None and math.isfinite(self.vessel.limit)

    @property
    def configured(self) -> bool:
        """Whether there is anything to watch, beyond the failures of outputs."""
        return self.records_volume or bool(self.bottles or self.interlocks)

    @property
    def records_volume(self) -> bool:
        return self.limits_volume or bool(self.vessel and (self.vessel.floor or self.vessel.gauge))

    @property
    def units(self) -> dict[str, str]:
        """Of the signals that are recorded."""
        volume = {VOLUME_SIGNAL: "L"} if self.records_volume else {}
        return volume | {bottle_signal(name): "L" for name in self.bottles}
