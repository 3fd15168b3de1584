"""What a service finds left by earlier uses of its configs and outputs, and what it leaves for the next."""

import asyncio
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller_service.core.background import in_daemon_thread
from controller_service.runtime.reactor import LEFT_RUNNING_ALARM, Halt, Mode, Reactor
from controller_service.runtime.recovery.checkpoint_file import CheckpointFile
from controller_service.runtime.run_log import SERVICE
from controller_service.service.exclusive import is_served
from controller_service.service.last_use import LastUse, Mark, last_uses
from controller_service.service.safe_values import stop_left_running
from controller_service.settings.plan import ReactorPlan

_REFRESH = 3600.0  # s
_USED = 1e-3  # L


@dataclass
class _Findings:
    alarms: dict[str, str] = field(default_factory=dict)
    needs_a_person: bool = False  # before any output moves
    marks: list[tuple[LastUse, Mark]] = field(default_factory=list)  # they stay until the outputs are put to work


class Takeover:
    """Make it while holding the reactors' locks, before any output is written."""

    def __init__(
        self, plans: Sequence[ReactorPlan], sources: Mapping[str, Sequence[str]], state: Path, database: str
    ) -> None:
        """`sources` are the files of each reactor. One that has none leaves nothing behind."""
        plans = [plan for plan in plans if plan.name in sources]
        self._uses = {plan.name: LastUse.of(plan, sources[plan.name], state, database) for plan in plans}
        self._findings = {plan.name: _Findings() for plan in plans}
        self._reactors: list[Reactor] = []
        self._in_order = asyncio.Lock()
        earlier = last_uses()
        for plan in plans:
            self._look_back(plan, earlier)
        for use in earlier:
            if all(use.path != each.path for each in self._uses.values()):
                use.forget_if_spent(list(self._uses.values()))

    def needs_a_person(self, reactor: Reactor) -> bool:
        """Return whether only a person may start it. Call it at once after recovery: a run that resumed is stopped."""
        findings = self._findings.get(reactor.plan.name, _Findings())
        if findings.needs_a_person and reactor.mode != Mode.SAFE:
            reactor.stop(SERVICE)
        return findings.needs_a_person

    def report(self, reactor: Reactor) -> None:
        """Raise the alarms. Call it after any start, which would clear them."""
        if findings := self._findings.get(reactor.plan.name):
            self._reactors.append(reactor)
            for alarm_id, message in findings.alarms.items():
                reactor.station.alarms.report(alarm_id, message)

    async def note_work(self) -> None:
        """Once a reactor's outputs are put to work, what was found is no concern of later starts."""
        for reactor in self._reactors:
            findings = self._findings[reactor.plan.name]
            if reactor.mode != Mode.SAFE and findings.marks:
                marks, findings.marks = findings.marks, []
                await in_daemon_thread(partial(_remove, marks), "last use")

    async def note_pump_test(self, reactor: str, output: str, under_way: bool) -> None:
        if use := self._uses.get(reactor):
            note = use.mark if under_way else use.unmark
            async with self._in_order:
                await in_daemon_thread(partial(note, Mark.DIVERTED, [output]), "last use")

    async def run(self) -> None:
        await self.note_work()
        while True:
            await asyncio.sleep(_REFRESH)
            for use in self._uses.values():
                await in_daemon_thread(use.refresh, "last use")

    def note_exit(self, reactor: Reactor) -> None:
        if use := self._uses.get(reactor.plan.name):
            use.unmark(Mark.RUNNING, use.record.places.keys() - reactor.unsafe_at_exit.keys())

    def _look_back(self, plan: ReactorPlan, earlier: Sequence[LastUse]) -> None:
        own, findings = self._uses[plan.name], self._findings[plan.name]
        held = {place for each in self._uses.values() for place in each.record.places.values()}
        same = [use for use in earlier if use.is_from(own.record.sources) or use.has_state_of(own)]
        related = [use for use in earlier if use in same or use.outputs_at(own.record.places.values())]
        related = [use for use in related if _is_over(use, own)]
        own.keep(Mark.RUNNING, Mark.LATEST)
        for use in related:
            if use.path != own.path:
                use.unmark(Mark.RUNNING, use.outputs_at(held))
            if (pumps := use.marked(Mark.DIVERTED)) and _exists(use.record.folder):
                findings.alarms["recovery.pump-test"] = (
                    f"A test of {' and '.join(pumps)} was cut off, so the tube may still be in the cup. "
                    "Put it back, and then start the outputs yourself"
                )
                findings.needs_a_person = True
                findings.marks.append((use, Mark.DIVERTED))
            if use.record.state != own.record.state and use.marked(Mark.LATEST):
                _look_elsewhere(plan, use, findings)
                findings.marks.append((use, Mark.LATEST))
        for use in related:
            if use in same and use.path != own.path and (problems := stop_left_running([use])):
                findings.alarms[LEFT_RUNNING_ALARM] = (
                    f"An earlier config's outputs were left without a service. {'; '.join(problems)}. "
                    f"Switch them off by hand. If those devices are gone for good, delete {use.path}"
                )


def _is_over(use: LastUse, own: LastUse) -> bool:
    record = use.record
    return record.state is None or record.state == own.record.state or not is_served(record.reactor, record.state)


def _exists(path: Path) -> bool:
    with suppress(OSError):
        return path.exists()
    return False


def _look_elsewhere(plan: ReactorPlan, use: LastUse, findings: _Findings) -> None:
    record = use.record
    if record.state is None or not _exists(record.state):
        return
    try:
        if (saved := _read_copy(record.state, record.reactor)) is None:
            return
        left, may_start = _left_in(saved, plan), _would_start(saved)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        left, may_start = ["a checkpoint that cannot be read from here"], False
    if left:
        findings.needs_a_person |= not may_start
        began = datetime.fromtimestamp(record.began, UTC).astimezone().isoformat(" ", "minutes")
        findings.alarms.setdefault(
            "recovery.elsewhere",
            f"This reactor was started on {began} with its state in {record.state}, and left {' and '.join(left)} "
            "there. That is not used here. To take it up, stop this service and start it with "
            f'--database "{record.database}" --state "{record.state}". To do without, check the volume and bottles',
        )


def _read_copy(state: Path, reactor: str) -> dict[str, Any] | None:
    """Reading a checkpoint may move it aside, and the other folder must stay as it is."""
    with TemporaryDirectory() as copies:
        for path in state.iterdir():
            if path.name.startswith(f"{reactor}.") and path.is_file() and path.suffix != ".lock":
                shutil.copy(path, copies)
        return CheckpointFile(Path(copies), reactor).read()


def _would_start(saved: Mapping[str, Any]) -> bool:
    if (run := saved.get("run")) is None:
        return saved.get("halt") != Halt.STOP
    return bool(run["mode"] == Mode.AUTOMATIC and run.get("may_resume", True))


def _left_in(saved: Mapping[str, Any], plan: ReactorPlan) -> list[str]:
    left = []
    if run := saved.get("run"):
        left.append(f"the {'stopped' if run['mode'] == Mode.SAFE else 'open'} run {run['name']}")
    elif saved.get("halt") == Halt.STOP:
        left.append("a Stop")
    for name, bottle in saved["inventory"].get("bottles", {}).items():
        if (known := plan.safeguards.bottles.get(name)) is not None:
            fresh = 0.0 if known.is_waste else known.capacity
            if abs(bottle["volume"] - fresh) > _USED:
                left.append(f"{bottle['volume']:.3g} L in the bottle '{name}'")
    return left


def _remove(marks: Sequence[tuple[LastUse, Mark]]) -> None:
    for use, mark in marks:
        use.unmark(mark, use.record.places)
