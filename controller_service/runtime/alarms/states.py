"""Conditions that need the operator, with the states of ISA-18.2."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from controller_service.core.failures import Refused
from controller_service.core.key_errors import look_up
from controller_service.runtime.run_log import SERVICE, RunLog
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.alarms import AlarmPlan, Priority

LONGEST_SHELF_H = 72.0  # a weekend
_MOST_RETURNED = 200  # ids that name files have no end


@dataclass(frozen=True)
class Alarm:
    id: str
    message: str
    since: float  # UTC
    priority: Priority = Priority.MEDIUM
    acknowledged: bool = False
    stage: str = ""  # how far its cause has come, where that can change while it is active


@dataclass(frozen=True)
class Shelf:
    until: float  # UTC
    user: str
    reason: str
    message: str  # the alarm's, when it was shelved


class Alarms:
    """One reactor's alarms. Each step in an alarm's life is an event."""

    def __init__(self, clock: Clock, run_log: RunLog, plan: AlarmPlan | None = None) -> None:
        self.active: dict[str, Alarm] = {}  # wrong now, whether acknowledged, shelved or neither
        self.returned: dict[str, Alarm] = {}  # back to normal, and not acknowledged
        self.shelves: dict[str, Shelf] = {}
        self.listeners: list[Callable[[Alarm, bool], None]] = []  # told when one comes (True) or clears, unless shelved
        self._clock = clock
        self._journal = run_log
        self._plan = plan or AlarmPlan()
        self._problems: dict[str, tuple[str, str]] = {}  # with their stages, as reported, before any delay
        self._restored: set[str] = set()  # active before a restart, and not reported since
        self._delays: dict[str, asyncio.TimerHandle] = {}
        self._shelf_ends: dict[str, asyncio.TimerHandle] = {}

    def report(self, alarm_id: str, problem: str, stage: str = "") -> None:
        """State a condition as it is now: what is wrong, or nothing. Repeating it is harmless.

        An active alarm that reaches another `stage` is recorded and announced again, and needs acknowledging again.
        """
        if not (problem or self.active or self._problems):
            return
        alarm_id, problem = _encodable(alarm_id), _encodable(problem)
        alarm = self.active.get(alarm_id)
        if not (problem or alarm or alarm_id in self._problems):
            return
        was_restored = alarm_id in self._restored
        self._restored.discard(alarm_id)
        if problem:
            self._problems[alarm_id] = problem, stage
        else:
            self._problems.pop(alarm_id, None)
        if problem and alarm and stage != alarm.stage:
            self._raise(alarm_id, alarm.since)
        elif problem and alarm:
            self.active[alarm_id] = replace(alarm, message=problem)
            if was_restored and not alarm.acknowledged:
                self._announce(self.active[alarm_id], True)  # the crash may have kept it from being sent
        if bool(problem) == bool(alarm):
            _cancel(self._delays, alarm_id)
        elif alarm_id not in self._delays:
            handling = self._plan.handling(alarm_id)
            delay, step = (handling.on_delay, self._raise) if problem else (handling.off_delay, self._clear)
            if delay:
                self._delays[alarm_id] = self._after(delay, step, alarm_id)
            else:
                step(alarm_id)

    def acknowledge(self, alarm_id: str, user: str) -> None:
        """Note that someone has seen it. Repeating it is harmless while the alarm is active."""
        alarm = look_up(alarm_id, self.active | self.returned, "alarm")
        if alarm.acknowledged:
            return
        if not self.returned.pop(alarm_id, None):
            self.active[alarm_id] = replace(alarm, acknowledged=True)
        self._journal.event("alarm-acknowledged", user, f"Acknowledged: {alarm.message}", alarm=alarm_id)

    def shelve(self, alarm_id: str, duration_h: float, user: str, reason: str = "") -> None:
        """Silence an alarm for a time. It is still recorded, and whatever caused it still acts."""
        known: dict[str, Alarm | Shelf] = {**self.shelves, **self.returned, **self.active}
        problem = look_up(alarm_id, known, "alarm").message
        if not 0 < duration_h <= LONGEST_SHELF_H:
            raise ValueError(f"an alarm can be shelved for more than 0 and at most {LONGEST_SHELF_H:g} h")
        self._put_on_shelf(alarm_id, Shelf(self._clock.utc() + 3600 * duration_h, user, reason, problem))
        message = f"Shelved {alarm_id} for {duration_h:g} h" + (f": {reason}" if reason else "")
        self._journal.event("alarm-shelved", user, message, alarm=alarm_id, duration_h=duration_h, reason=reason)

    def unshelve(self, alarm_id: str, user: str = SERVICE) -> None:
        """An alarm that is still active is announced again, and needs acknowledging again."""
        if not self.shelves.pop(alarm_id, None):
            raise Refused(f"the alarm '{alarm_id}' is not shelved")
        _cancel(self._shelf_ends, alarm_id)
        self._journal.event("alarm-unshelved", user, f"{alarm_id} is no longer shelved", alarm=alarm_id)
        if alarm := self.active.get(alarm_id):
            self.active[alarm_id] = replace(alarm, acknowledged=False)
            self._announce(self.active[alarm_id], True)

    def priority(self, alarm_id: str) -> Priority:
        return self._plan.handling(alarm_id).priority

    def state(self) -> dict[str, Any]:
        """Return, as JSON, what should outlive the process: what is active, shelved, or not yet seen by anybody."""
        listed = (self.returned | self.active).values()
        unseen = [each for each in listed if not each.acknowledged and each.id not in self.shelves]
        return {
            "active": {
                each.id: {key: getattr(each, key) for key in ("message", "since", "acknowledged", "stage")}
                for each in self.active.values()
            },
            "unacknowledged": {each.id: {"message": each.message, "since": each.since} for each in unseen},
            "shelves": {alarm_id: dict(vars(shelf)) for alarm_id, shelf in self.shelves.items()},
        }

    def restore(self, state: Mapping[str, Any], grace: float = 60.0) -> None:
        """Take up a `state()`. What was active stays so, and clears unless it is reported within `grace` seconds."""
        for alarm_id, each in state.get("active", {}).items():
            alarm = Alarm(alarm_id, priority=self.priority(alarm_id), **each)
            if (known := self.active.get(alarm_id)) is None and alarm_id not in state.get("shelves", {}):
                self.active[alarm_id] = alarm
                self.returned.pop(alarm_id, None)
                _cancel(self._delays, alarm_id)
                self._restored.add(alarm_id)
                self._after(grace, self._clear_unless_reported, alarm_id)
            elif known and known.stage == alarm.stage:
                self.active[alarm_id] = replace(alarm, message=known.message)
        for alarm_id, each in state.get("unacknowledged", {}).items():
            if alarm_id not in self.active:
                self.returned[alarm_id] = Alarm(alarm_id, each["message"], each["since"], self.priority(alarm_id))
        for alarm_id, each in state.get("shelves", {}).items():
            until = min(each["until"], self._clock.utc() + 3600 * LONGEST_SHELF_H)  # the PC's clock may have gone back
            self._put_on_shelf(alarm_id, Shelf(until, each["user"], each["reason"], each.get("message", alarm_id)))

    def _clear_unless_reported(self, alarm_id: str) -> None:
        if alarm_id in self._restored:
            self.report(alarm_id, "")

    def _raise(self, alarm_id: str, since: float | None = None) -> None:
        _cancel(self._delays, alarm_id)
        self.returned.pop(alarm_id, None)
        problem, stage = self._problems[alarm_id]
        alarm = Alarm(alarm_id, problem, since or self._clock.utc(), self.priority(alarm_id), stage=stage)
        self.active[alarm_id] = alarm
        self._journal.event("alarm", SERVICE, alarm.message, alarm=alarm_id, priority=alarm.priority.value)
        self._announce(alarm, True)

    def _clear(self, alarm_id: str) -> None:
        self._delays.pop(alarm_id, None)
        alarm = self.active.pop(alarm_id)
        if not alarm.acknowledged and alarm_id not in self.shelves:
            self.returned[alarm_id] = alarm
        if len(self.returned) > _MOST_RETURNED:
            del self.returned[min(self.returned.values(), key=lambda each: (each.priority.rank, each.since)).id]
        self._journal.event("alarm-cleared", SERVICE, f"Cleared: {alarm.message}", alarm=alarm_id)
        self._announce(alarm, False)

    def _announce(self, alarm: Alarm, active: bool) -> None:
        if alarm.id not in self.shelves:
            for listener in self.listeners:
                listener(alarm, active)

    def _put_on_shelf(self, alarm_id: str, shelf: Shelf) -> None:
        _cancel(self._shelf_ends, alarm_id)
        self.returned.pop(alarm_id, None)
        self.shelves[alarm_id] = shelf
        self._shelf_ends[alarm_id] = self._after(max(0.0, shelf.until - self._clock.utc()), self.unshelve, alarm_id)

    def _after(self, seconds: float, step: Callable[[str], None], alarm_id: str) -> asyncio.TimerHandle:
        """A timer, because some conditions are reported only when they change."""
        return asyncio.get_running_loop().call_at(self._clock.loop_time(self._clock.now() + seconds), step, alarm_id)


def _encodable(text: str) -> str:
    """A file's name may hold half a character, which no reply, log or message can carry."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _cancel(timers: dict[str, asyncio.TimerHandle], alarm_id: str) -> None:
    if timer := timers.pop(alarm_id, None):
        timer.cancel()
