"""What a delivery is told of its outputs and their interlocks, and what it answers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol


class Trip(NamedTuple):
    """Outputs that an interlock stops."""

    outputs: Collection[str]
    keep_harvest: bool = False  # whether the harvest of a feed among them goes on
    spares_pump_tests: bool = False  # whether a pump may still be run from a beaker into a cup
    keep_feed: bool = False  # whether the feed of a harvest among them goes on
    yields: bool = False  # whether a harvest among them still keeps up with a feed that cannot be stopped

    def stops_any(self, outputs: Collection[str]) -> bool:
        return any(name in self.outputs for name in outputs)


class Level(Enum):
    """What the vessel's gauge shows, next to the working volume."""

    LOW = auto()
    NORMAL = auto()
    HIGH = auto()


class OutputState(Protocol):
    """An output as the safety gate knows it. A value of NaN stands for "leave it as it is"."""

    name: str
    unit: str
    safe: float
    rest: float  # where an interlock puts it
    wanted: float
    confirmed: float
    has_confirmed: bool
    problem: str  # why the last write failed
    is_silent: bool  # whether that was for want of an answer, and not a refusal
    diverted: bool  # into a cup, from the start of a pump test until its stop is confirmed

    @property
    def span(self) -> tuple[float, float]:
        """The least and the most that it may be given."""

    @property
    def possible(self) -> tuple[float, float]:
        """What it confirmed, and all that it was sent since: a reply can be lost."""

    @property
    def may_be_running(self) -> bool:
        """Whether the device fails, and cannot be taken to stand still."""

    @property
    def has_answered(self) -> bool:
        """Whether the device has confirmed or refused what is wanted."""


@dataclass
class Situation:
    """All that a delivery's conduct may depend on."""

    outputs: Mapping[str, OutputState]
    trips: Sequence[Trip] = ()
    level: Level | None = None
    halted: bool = False  # whether a person has asked for the safe values, which then outrank a pump's partner
    remembered: dict[str, float] = field(default_factory=dict)  # a value for any output, which outlasts a restart

    def trips_of(self, outputs: Collection[str]) -> list[Trip]:
        return [trip for trip in self.trips if trip.stops_any(outputs)]


class GateResult(NamedTuple):
    """What the gate lets through of what is asked of a delivery."""

    outputs: Mapping[str, float]
    held: bool = False  # whether the delivery's inputs are out of their owner's hands
    problem: str = ""  # what a failed output has led to
    stage: str = ""  # of that alarm
