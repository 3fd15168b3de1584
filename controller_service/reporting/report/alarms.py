"""Joins the events of each alarm into one row."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from controller_service.historian.records import Event
from controller_service.reporting.report.source import Excerpt, RunReader, excerpt

_PROMPT = "prompt"  # a recipe's question, which is listed with its phase


@dataclass
class AlarmRow:
    message: str
    priority: str = ""
    raised_ms: int | None = None  # None if that was before the run
    acknowledged: Event | None = None
    shelved: Event | None = None
    cleared_ms: int | None = None
    lost_ms: int | None = None  # when a restart of the service forgot it
    changed_ms: int | None = None  # when it went on to another stage, which has the next row


class AlarmHistory(NamedTuple):
    rows: Excerpt[AlarmRow]
    by_priority: Counter[str]


def alarm_history(source: RunReader) -> AlarmHistory:
    by_priority: Counter[str] = Counter()
    return AlarmHistory(excerpt(_rows(source, by_priority)), by_priority)


def is_fault(event: Event) -> bool:
    return event.kind == "alarm" and event.details.get("alarm") != _PROMPT


def _rows(source: RunReader, by_priority: Counter[str]) -> Iterator[AlarmRow]:
    """A row is filled in after it has been yielded."""
    latest: dict[str, AlarmRow] = {}
    for event in source.events("alarm", "alarm-acknowledged", "alarm-shelved", "alarm-cleared", "recovery"):
        if event.kind == "recovery":
            for row in latest.values():
                row.lost_ms = row.lost_ms or event.time_ms
            continue
        if (name := event.details.get("alarm", "")) == _PROMPT:
            continue
        if event.kind == "alarm":
            if (earlier := latest.get(name)) and earlier.cleared_ms is None:
                earlier.changed_ms = event.time_ms
            latest[name] = AlarmRow(event.message, event.details.get("priority", ""), event.time_ms)
        elif name in latest or event.kind == "alarm-shelved":
            _note(latest.get(name), event)
            continue
        else:
            latest[name] = AlarmRow(event.message.partition(": ")[2])
            _note(latest[name], event)
        by_priority[latest[name].priority] += 1
        yield latest[name]


def _note(row: AlarmRow | None, event: Event) -> None:
    if row is None:
        return
    if event.kind == "alarm-acknowledged":
        row.acknowledged = row.acknowledged or event
    elif event.kind == "alarm-cleared":
        row.cleared_ms = event.time_ms
    elif row.cleared_ms is None:
        row.shelved = event
