"""The `[alarms]` and `[[notifications]]` tables, and the priorities of the built-in alarms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from types import MappingProxyType
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from controller_service.core.estimates import variable_of
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import SignalSpec, look_up_signal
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


_FAMILIES = {
    **dict.fromkeys(("interlock", "volume", "output", "cycle", "loop", "recovery", "washout", "pump"), Priority.HIGH),
    **dict.fromkeys(("sensor", "estimator", "bottle", "historian", "checkpoint", "oscillation"), Priority.MEDIUM),
    **dict.fromkeys(("unfed", "task", "scan"), Priority.HIGH),
    **dict.fromkeys(("recipe", "clock", "plugin"), Priority.MEDIUM),
    **dict.fromkeys(("reach", "count", "counts", "casy", "simulated", "notifications", "prompt"), Priority.LOW),
}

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


class Handling(NamedTuple):
    priority: Priority
    on_delay: float  # s
    off_delay: float  # s


@dataclass(frozen=True)
class Limit:
    """The numbers are in `unit`."""

    signal: str
    unit: str
    above: float | None
    below: float | None
    deviation: float | None
    deadband: float
    setpoint: str
    always: bool
    advice: str


@dataclass(frozen=True)
class AlarmPlan:
    limits: Mapping[str, Limit] = field(default_factory=dict)  # by the alarm's id
    tables: Mapping[str, HandlingTable] = field(default_factory=dict)  # by id or family

    def handling(self, alarm_id: str) -> Handling:
        """What is set for the id itself outranks what is set for its family."""
        family = family_of(alarm_id)
        handling = Handling(_FAMILIES.get(family, Priority.MEDIUM), 0.0, 0.0)
        for table in filter(None, map(self.tables.get, (family, alarm_id))):
            handling = handling._replace(**table.model_dump(include=set(Handling._fields), exclude_none=True))
        return handling


def plan_alarms(
    table: AlarmsTable, signals: Mapping[str, SignalSpec], unprefixed: Mapping[str, str] = MappingProxyType({})
) -> AlarmPlan:
    for key in table.built_in:
        with at_key("alarms", "built_in", key):
            look_up(family_of(key), _FAMILIES, "family of alarms")
    limits, tables = {}, dict(table.built_in)
    for name, each in table.limits.items():
        with at_key("alarms", "limits", name):
            limits[f"limit.{name}"], tables[f"limit.{name}"] = _plan_limit(each, signals, unprefixed), each
    return AlarmPlan(limits, tables)


def family_of(alarm_id: str) -> str:
    return re.split(r"[-_.:]", alarm_id, maxsplit=1)[0]


def _plan_limit(table: LimitTable, signals: Mapping[str, SignalSpec], unprefixed: Mapping[str, str]) -> Limit:
    with at_key("signal"):
        signal = look_up_signal(table.signal, signals)
    above, below = (_number(table, key, signal, difference=False) for key in ("above", "below"))
    deviation, deadband = (_number(table, key, signal, difference=True) for key in ("deviation", "deadband"))
    setpoint, deadband = variable_of(table.signal, unprefixed), deadband or 0.0
    if above is None and below is None and deviation is None:
        raise ValueError("give at least one of above, below and deviation")
    if above is not None and below is not None and above - below <= 2 * deadband:
        raise ValueError("above must exceed below by more than twice the deadband")
    if deviation is not None and f"setpoint.{setpoint}" not in signals:
        raise ValueError(f"{table.signal} has no set point to deviate from; use above or below")
    if deviation is not None and deviation <= deadband:
        raise ValueError("deviation must be above zero and above the deadband, or the alarm could never clear")
    always = table.when == "always"
    return Limit(table.signal, signal.unit, above, below, deviation, deadband, setpoint, always, table.message)


def _number(table: LimitTable, key: str, signal: SignalSpec, *, difference: bool) -> float | None:
    if (written := getattr(table, key)) is None:
        return None
    with at_key(key):
        number = signal.read(written, difference=difference)
        if difference and number < 0:
            raise ValueError("cannot be negative")
    return number
