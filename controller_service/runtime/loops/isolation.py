"""Keeps a plug-in controller or estimator from holding up, or bringing down, anything else."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar, cast

from controller_service.control.controller import LATE, Controller
from controller_service.core.failures import explain
from controller_service.estimation.estimator import Estimator
from controller_service.runtime.timing.solver_thread import GLANCE, SolverThread, caught
from controller_service.settings.plugins import is_plug_in

T = TypeVar("T")

DEADLINE = 5.0  # s of real time, for all that a plug-in does in one cycle
_LONGEST_MESSAGE = 1000


class Isolated:
    """The runtime's way to a controller or estimator.

    A plug-in works in a thread, with a deadline. Its state is copied there after each cycle, and restored there before
    the next, so that a checkpoint or a new run never waits for it. The built-in ones are called directly: their time is
    bounded, and some have states that are too large to copy so often.
    """

    def __init__(self, part: Controller | Estimator, name: str) -> None:
        self.is_plug_in = is_plug_in(part)
        self.faults: dict[str, str] = {}  # by method, of those that control can do without
        self._part = part
        self._kind = "controller" if isinstance(part, Controller) else "estimator"
        self._thread, self._asking = SolverThread(name), SolverThread(name)
        self._copy = "null"  # a plug-in's state, as JSON
        self._pending: list[Mapping[str, Any]] = []  # a state that is yet to be restored
        self._findings: dict[str, str] = {}
        self._initial = self.ask("state", part.state, DEADLINE) if self.is_plug_in else part.state()

    async def call(self, work: Callable[[], T]) -> T | Exception:
        """Return what `work` returned or raised, or a TimeoutError."""
        if not self.is_plug_in:
            return cast(T, caught(work))
        outcome = await self._thread.outcome(partial(self._with_state, work), DEADLINE)
        return TimeoutError(f"it has not returned within {DEADLINE:g} s") if outcome is LATE else cast(T, outcome)

    def optional(self, method: str, work: Callable[[], T]) -> T | None:
        """Within a `call`: note a failure among the faults, and return None for it."""
        outcome = caught(work)
        if isinstance(outcome, Exception):
            self.faults[method] = f"The {self._kind}'s {method}() failed ({explain(outcome)})"
            return None
        if self.faults:
            self.faults.pop(method, None)
        return cast(T, outcome)

    def ask(self, method: str, work: Callable[[], T], deadline: float = GLANCE) -> T | None:
        """Like `optional`, between cycles, for work that changes nothing."""
        return self.optional(method, partial(self._asking.ask, work, deadline) if self.is_plug_in else work)

    def diagnose(self, work: Callable[[], Mapping[str, str]], *, watching: bool) -> dict[str, str]:
        """Within a `call`: return the findings. One that stands clears only while its source is `watching`."""
        found = self.optional("diagnose", lambda: {as_message(kind): as_message(each) for kind, each in work().items()})
        if found is not None and watching:
            self._findings = dict.fromkeys(self._findings, "") | found
        elif found:
            self._findings = self._findings | {kind: message for kind, message in found.items() if message}
        return self._findings

    def state(self) -> Any:
        """It is None for a plug-in that has not given one."""
        return json.loads(self._copy) if self.is_plug_in else self._part.state()

    def restore(self, state: Mapping[str, Any] | None) -> None:
        """None is the state that it was built with."""
        if (state := self._initial if state is None else state) is None:
            return
        if self.is_plug_in:
            self._pending[:] = [state]
            self._copy = text if isinstance(text := caught(partial(json.dumps, state)), str) else "null"
        else:
            self._part.restore(state)

    def forget_findings(self) -> None:
        self._findings = {}

    def close(self) -> None:
        self._thread.close()

    def _with_state(self, work: Callable[[], T]) -> T:
        if self._pending:
            state = self._pending.pop()
            if isinstance(error := caught(partial(self._part.restore, state)), Exception):
                if self._initial is not None:
                    caught(partial(self._part.restore, self._initial))
                raise ValueError(f"its state cannot be restored: {explain(error)}")
        result = work()
        copy = self.optional("state", lambda: json.dumps(self._part.state()))
        if copy and not self._pending:
            self._copy = copy
        return result


def as_message(message: object) -> str:
    """Return a plug-in's message, fit to be recorded, or raise TypeError."""
    if not message:
        return ""
    if not isinstance(message, str):
        raise TypeError(f"it gave a {type(message).__name__} in place of text")
    return message[:_LONGEST_MESSAGE].encode(errors="replace").decode()
