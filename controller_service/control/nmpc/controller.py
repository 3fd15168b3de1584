"""Solves each cycle, and falls back when it cannot."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from controller_service.control.controller import LATE, Cycle, Decision, Optimiser
from controller_service.control.nmpc.problem import Problem, Solution, Solver, SolverStatus
from controller_service.control.nmpc.stiff import StiffPath
from controller_service.control.pid import Pid
from controller_service.control.reference import Reference
from controller_service.core.curves import Curves
from controller_service.loop_spec import Limits
from process_models.model import Axis

_BY_SOLUTION, _BY_OLD_PLAN, _BY_PID, _BY_NOTHING = 0, 1, 2, 3  # recorded as `fallback`
_CAUSES = {
    SolverStatus.FAILED: "the solver did not converge",
    SolverStatus.LATE: "the solver missed its deadline",
    SolverStatus.NOT_FINITE: "the prediction is not finite",
    SolverStatus.NO_ESTIMATE: "there is no good estimate",
    SolverStatus.INACCURATE: "the model gives no accurate prediction from this state",
}


class Nmpc(Optimiser):
    """Only a solve that has converged in time is applied. Otherwise the last plan runs to its end, and then a PID."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        sources: Mapping[str, str],
        fallback: Pid,
        fallback_setpoint: float | None,
        deadline: float,
        stiff_path: StiffPath | None = None,
    ) -> None:
        """`sources` names the signal that gives each state and learned parameter. Exact steps need no `stiff_path`."""
        self.problem = problem
        self.solver = solver
        self.stiff_path = stiff_path
        self.sources = sources
        self.deadline = deadline
        self.inputs = tuple(variable.name for variable in problem.moved)
        self.needs = fallback.needs
        self.setpoints = tuple(problem.objective.track)
        self._status_signal, self._fallback_signal = (
            f"{kind}.{self.inputs[0]}" for kind in ("solver_status", "fallback")
        )
        self.signals = {self._status_signal: "", self._fallback_signal: ""}
        self._solved = {self._status_signal: int(SolverStatus.SOLVED), self._fallback_signal: _BY_SOLUTION}
        self.uses = tuple(sources.values())
        self._pid = fallback
        self._pid_references = (
            {} if fallback_setpoint is None else {fallback.setpoints[0]: Reference(fallback_setpoint)}
        )
        limits = dict(zip(self.inputs, map(Limits, problem.low.tolist(), problem.high.tolist()), strict=False))
        self._held = [(each.name, limits.get(each.name)) for each in problem.given if each.name not in sources]
        self._ahead_h = [problem.horizon.step_h * (index + 1) for index in range(problem.horizon.steps)]
        self._plan: Sequence[float] | None = None
        self._age_h = 0.0
        self._by_pid = False

    def pose(self, cycle: Cycle) -> Callable[[], Solution]:
        data: list[float] = []
        for source in self.uses:
            if (value := cycle.values.get(source)) is None:
                return partial(Solution, SolverStatus.NO_ESTIMATE)
            data += (value,) if isinstance(value, (float, int)) else list(value)
        for name, limits in self._held:
            # From a safe value outside the limits, a limited move might not reach them. The gate goes there at once.
            data.append(limits.clip(cycle.applied[name]) if limits else cycle.applied[name])
        data += self.setpoints_ahead(cycle) if self.setpoints else ()
        if self.stiff_path:
            return partial(self.stiff_path.solve, self.solver, self._guess(cycle), data)
        return partial(self.solver, self._guess(cycle), data)

    def setpoints_ahead(self, cycle: Cycle) -> list[float]:
        """Return the set points at the end of each step of the horizon."""
        references = [cycle.references[name] for name in self.setpoints]
        return [each.at(cycle.time_h + ahead)[0] for ahead in self._ahead_h for each in references]

    def conclude(self, cycle: Cycle, outcome: object) -> Decision:
        plan = outcome.plan if isinstance(outcome, Solution) and not outcome.status else None
        if plan is not None and math.isfinite(sum(plan)):
            self._plan, self._age_h, self._by_pid = plan, 0.0, False
            return Decision(dict(zip(self.inputs, plan, strict=False)), self._solved)
        status = _why_not_applied(outcome)
        self._age_h += cycle.elapsed_h
        cause = f"the solver raised {outcome!r}" if isinstance(outcome, Exception) else _CAUSES[status]
        if self._plan is not None and (index := self._steps_gone()) < self.problem.horizon.steps:
            return self._fall_back(self._planned(index), status, _BY_OLD_PLAN, f"its last plan: {cause}")
        self._plan = None
        return self._fall_back(self._from_pid(cycle), status, _BY_PID, f"a PID: {cause}")._replace(law="pid")

    def open_loop(self, cycle: Cycle) -> Decision:
        signals = {self._status_signal: int(SolverStatus.NOT_IN_USE), self._fallback_signal: _BY_NOTHING}
        return super().open_loop(cycle)._replace(signals=signals)

    def engage(self, cycle: Cycle) -> None:
        self._plan, self._by_pid = None, False

    def curves(self) -> list[Curves]:
        if self._plan is None:
            return []
        gone = self._steps_gone()
        axis = Axis("time ahead", "min", (0.0, *(60 * (hours - self._age_h) for hours in self._ahead_h[gone:])))
        columns = np.reshape(self._plan, (-1, len(self.inputs)))[gone:].T.tolist()
        return [
            Curves(variable.name, variable.unit, axis, {"planned": [*column, column[-1]]}, stepped=True)
            for variable, column in zip(self.problem.moved, columns, strict=True)
        ]

    def state(self) -> dict[str, Any]:
        plan = None if self._plan is None else list(self._plan)
        return {"plan": plan, "age_h": self._age_h, "by_pid": self._by_pid, "pid": self._pid.state()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._plan = None if state["plan"] is None else tuple(state["plan"])
        self._age_h, self._by_pid = state["age_h"], state["by_pid"]
        self._pid.restore(state["pid"])

    def _guess(self, cycle: Cycle) -> Sequence[float]:
        """The last plan, unshifted: its shape comes mostly from the horizon's ends, and those move with it."""
        if self._plan is not None:
            return self._plan
        applied = np.tile([cycle.applied[name] for name in self.inputs], self.problem.horizon.steps)
        guess: list[float] = np.clip(applied, self.problem.low, self.problem.high).tolist()
        return guess

    def _steps_gone(self) -> int:
        return int(self._age_h / self.problem.horizon.step_h + 1e-6)

    def _planned(self, index: int) -> dict[str, float]:
        assert self._plan is not None
        return dict(zip(self.inputs, self._plan[index * len(self.inputs) :], strict=False))

    def _from_pid(self, cycle: Cycle) -> dict[str, float]:
        cycle = cycle._replace(references={**cycle.references, **self._pid_references})
        if not self._by_pid:
            self._pid.engage(cycle)
            self._by_pid = True
        return {**{name: cycle.applied[name] for name in self.inputs}, **self._pid.step(cycle).inputs}

    def _fall_back(self, inputs: Mapping[str, float], status: SolverStatus, level: int, words: str) -> Decision:
        signals = {self._status_signal: int(status), self._fallback_signal: level}
        return Decision(inputs, signals, f"{' and '.join(self.inputs)} has fallen back on {words}")


def _why_not_applied(outcome: object) -> SolverStatus:
    if isinstance(outcome, Solution):
        return outcome.status or SolverStatus.NOT_FINITE
    return SolverStatus.LATE if outcome is LATE else SolverStatus.FAILED
