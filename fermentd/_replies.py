"""What the service answers. Numbers are in their signal's unit, and times are aware of their zone."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple


class Nearest(NamedTuple):
    target: float
    duration_h: float


@dataclass(frozen=True)
class Run:
    number: int
    name: str
    reactor: str
    started: datetime
    ended: datetime | None
    simulated: bool


@dataclass(frozen=True)
class Signal:
    value: float | None
    unit: str
    quality: str  # good, uncertain, bad or stale
    time: datetime | None
    kind: str = ""  # such as measurement, estimate, calculated or input


@dataclass(frozen=True)
class Loop:
    mode: str  # off, manual, automatic or cascade
    inputs: list[str]
    setpoints: list[str]


@dataclass(frozen=True)
class Setpoint:
    value: float
    unit: str
    min: float | None
    max: float | None
    owner: str
    waiting: bool


@dataclass(frozen=True)
class Alarm:
    id: str
    message: str
    priority: str
    since: datetime


@dataclass(frozen=True)
class Transition:
    signal: str
    origin: float
    target: float
    duration_h: float
    elapsed_h: float


@dataclass(frozen=True)
class CurrentRun:
    name: str
    started: datetime
    elapsed_h: float


@dataclass(frozen=True)
class Status:
    """A reactor as it is now."""

    name: str
    mode: str  # safe, manual or automatic
    simulated: bool
    run: CurrentRun | None
    alarms: list[Alarm]
    transitions: list[Transition]
    signals: dict[str, Signal] = field(repr=False)
    stops: int = 0  # how often it has been stopped
    loops: dict[str, Loop] = field(default_factory=dict)
    setpoints: dict[str, Setpoint] = field(default_factory=dict)
    unconfirmed: dict[str, str] = field(default_factory=dict)  # the cause, for each output that is not as wanted


@dataclass(frozen=True)
class Preview:
    """What a transition would do. `predicted` has `time_h` from now, and a list as long for each signal."""

    feasible: bool
    reason: str
    nearest: Nearest | None
    origin: float
    shortest_duration_h: float | None
    medium_l: float | None
    warnings: list[str]
    predicted: dict[str, list[float | None]] = field(repr=False)
    assumptions: list[str] = field(default_factory=list)  # about what the model does not cover
