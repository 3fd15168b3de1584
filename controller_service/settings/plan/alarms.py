"""The limit alarms, checked, and how each alarm is announced."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller_service.settings.tables.alarms import (
    HandlingTable,
    Priority,
)

FAMILIES = {
    **dict.fromkeys(("interlock", "volume", "output", "cycle", "loop", "recovery", "washout", "pump"), Priority.HIGH),
    **dict.fromkeys(("sensor", "estimator", "bottle", "historian", "checkpoint", "oscillation"), Priority.MEDIUM),
    **dict.fromkeys(("unfed", "task", "scan"), Priority.HIGH),
    **dict.fromkeys(("recipe", "clock", "plugin"), Priority.MEDIUM),
    **dict.fromkeys(("reach", "count", "counts", "casy", "simulated", "notifications", "prompt"), Priority.LOW),
}


def family_of(alarm_id: str) -> str:
    return re.split(r"[-_.:]", alarm_id, maxsplit=1)[0]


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
        handling = Handling(FAMILIES.get(family, Priority.MEDIUM), 0.0, 0.0)
        for table in filter(None, map(self.tables.get, (family, alarm_id))):
            handling = handling._replace(**table.model_dump(include=set(Handling._fields), exclude_none=True))
        return handling
