"""What the runtime hands to the historian. Times are milliseconds since 1970, UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias
from uuid import uuid4

from drivers.contract import Quality


class Sample(NamedTuple):
    value: float  # NaN if there is none
    quality: Quality = Quality.GOOD


@dataclass(frozen=True)
class RunStarted:
    run: str
    reactor: str
    time_ms: int
    config_text: str
    units: Mapping[str, str]  # of every signal that the run will record
    simulated: bool


@dataclass(frozen=True)
class RunEnded:
    run: str
    time_ms: int


@dataclass(frozen=True)
class Samples:
    run: str
    time_ms: int
    samples: Mapping[str, Sample]


@dataclass(frozen=True)
class Event:
    """Something that happened, and who caused it."""

    reactor: str
    run: str | None
    time_ms: int
    kind: str
    user: str
    message: str
    details: Mapping[str, Any] = field(default_factory=dict)
    uid: str = field(default_factory=lambda: uuid4().hex)  # so that writing it twice stores it once


Record: TypeAlias = RunStarted | RunEnded | Samples | Event


class Sink(Protocol):
    """Takes records without ever making control wait."""

    def put(self, record: Record) -> None: ...

    @property
    def problem(self) -> str:
        """Why records are not being stored just now, or nothing."""
