"""The keys of `[alarms]` and `[[notifications]]`."""

from enum import StrEnum
from typing import Annotated, Literal

from pydantic import Field

from controller_service.loop_spec import Quantity
from drivers.common.secrets import Secret
from drivers.settings import Settings, in_unit


class Priority(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"

    @property
    def rank(self) -> int:
        return list(Priority).index(self)


Delay = Annotated[float, in_unit("s"), Field(ge=0, le=86400)]


class HandlingTable(Settings):
    """How an alarm is announced."""

    priority: Priority | None = None
    """How urgent the alarm is."""
    on_delay: Delay | None = None
    """How long the condition must last before the alarm comes."""
    off_delay: Delay | None = None
    """How long the condition must be gone before the alarm clears."""


class LimitTable(HandlingTable):
    """An alarm on a signal."""

    signal: str
    """Any signal, named as in the CSV."""
    above: Quantity = None
    """The upper limit."""
    below: Quantity = None
    """The lower limit."""
    deviation: Quantity = None
    """The greatest distance from the signal's set point, watched while a loop follows that."""
    deadband: Quantity = None
    """How far back inside its limit the signal must come."""
    when: Literal["run", "always"] = "run"
    """Whether it is watched only during a run."""
    message: Annotated[str, Field(max_length=200)] = ""
    """What the operator should do."""


class AlarmsTable(Settings):
    """Alarms of your own, and how the built-in ones are announced."""

    limits: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")], LimitTable] = Field(
        default_factory=dict
    )
    built_in: dict[str, HandlingTable] = Field(default_factory=dict)
    """By id, such as "sensor.od", or for a whole family, such as "sensor"."""


class NotificationTable(Settings):
    """Somewhere to send alarms."""

    url: Secret
    """Where the Apprise URL is kept."""
    priority: Priority = Priority.MEDIUM
    """The least that is sent."""
