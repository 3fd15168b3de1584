"""The service's own estimators and controllers, for many samples. Every value has a column for each sample."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import casadi
import numpy as np

from controller_service.control.controller import Controller, Cycle
from controller_service.control.nmpc.controller import Nmpc
from controller_service.control.nmpc.newton import CONVERGED, MOST_ITERATIONS, SEARCHING, ProjectedNewton
from controller_service.estimation.ekf.filter import Ekf
from controller_service.studies.monte_carlo.bulk.batched import Batched
from process_models.model import Model
from process_models.symbolic import Array, slices


class Filters:
    """Gives the estimated states and parameters, and no other signals. A stiff sample is marked as `inexact`."""

    def __init__(self, ekf: Ekf, model: Model, count: int) -> None:
        step = ekf.equations.step
        arguments = step.sx_in()
        *results, doubt = step(*arguments)
        self._step = Batched(casadi.Function("filters", arguments, [*results[:3], doubt]))
        self.inexact = np.zeros(count, dtype=bool)
        self._state = [
            np.tile(np.array(ekf.state()[key])[:, None], count) for key in ("mean", "covariance", "outliers")
        ]
        self._places = {f"estimate.{name}": place for name, place in slices(ekf.equations.estimated).items()}
        self._inputs = [variable.name for variable in model.inputs]
        self._needs = ekf.needs
        self._count = count

    def step(self, elapsed_h: float, applied: Mapping[str, Array], measured: Mapping[str, Array]) -> dict[str, Array]:
        inputs, readings = np.array([applied[name] for name in self._inputs]), [measured[name] for name in self._needs]
        hours = np.full((1, self._count), elapsed_h)
        *self._state, doubt = self._step(*self._state, inputs, hours, np.array(readings))
        self.inexact |= ~(doubt[0] <= 1)
        return {name: self._state[0][place] for name, place in self._places.items()}


class FastNmpcs:
    """A sample whose solve fails, or whose prediction is not accurate, gets NaN and is left to the runtime."""

    def __init__(self, nmpc: Nmpc, solver: ProjectedNewton) -> None:
        self._nmpc, self._solver = nmpc, solver
        self._opening, self._iterate = Batched(solver.opening), Batched(solver.iterate)
        self._doubt = Batched(nmpc.problem.doubt) if nmpc.stiff_path else None
        self._plans: Array | None = None

    def step(self, cycle: Cycle) -> dict[str, Array]:
        nmpc, problem, size = self._nmpc, self._nmpc.problem, self._solver.size
        if self._plans is None:
            applied = np.tile([cycle.applied[name] for name in nmpc.inputs], (problem.horizon.steps, 1))
            self._plans = np.clip(applied, problem.low[:, None], problem.high[:, None])
        count = self._plans.shape[1]
        given = [
            cycle.values[nmpc.sources[each.name]] if each.name in nmpc.sources else cycle.applied[each.name]
            for each in problem.given
        ]
        data = np.vstack([*given, np.tile(np.reshape(nmpc.setpoints_ahead(cycle), (-1, 1)), count)])
        step, search, all_data = self._opening, self._plans, data
        self._plans, samples = np.full((size, count), np.nan), np.arange(count)
        for _ in range(MOST_ITERATIONS):
            [search], step = step(search, data), self._iterate
            solved, searching = search[-1] == CONVERGED, search[-1] == SEARCHING
            self._plans[:, samples[solved]] = search[:size, solved]
            if not searching.any():
                break
            if not searching.all():
                samples = samples[searching]
                search, data = search.compress(searching, axis=1), data.compress(searching, axis=1)
        if self._doubt:
            [doubts] = self._doubt(self._plans, all_data)
            self._plans[:, ~(doubts[0] <= 1)] = np.nan
        return dict(zip(nmpc.inputs, self._plans, strict=False))


class Copies:
    """Any plain controller, copied for each sample."""

    def __init__(self, controller: Controller, count: int) -> None:
        self._copies = [deepcopy(controller) for _ in range(count)]
        self._inputs = controller.inputs

    def step(self, cycle: Cycle) -> dict[str, Array]:
        time_h, elapsed_h, values, applied, references = cycle
        decided = [
            copy.step(Cycle(time_h, elapsed_h, its_values, its_inputs, references)).inputs
            for copy, its_values, its_inputs in zip(self._copies, _by_sample(values), _by_sample(applied), strict=True)
        ]
        return {name: np.array([inputs[name] for inputs in decided]) for name in self._inputs}


def _by_sample(columns: Mapping[str, Any]) -> list[dict[str, float]]:
    names = list(columns)
    return [dict(zip(names, row, strict=True)) for row in np.array(list(columns.values())).T.tolist()]
