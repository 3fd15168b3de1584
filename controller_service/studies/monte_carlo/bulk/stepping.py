"""The runtime's cycle, for many samples of a config that `why_not_in_bulk` has nothing against."""

from collections.abc import Callable, Sequence

import numpy as np

from controller_service.control.controller import Cycle
from controller_service.control.nmpc.controller import Nmpc
from controller_service.control.nmpc.newton import ProjectedNewton
from controller_service.estimation.ekf.filter import Ekf
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.loops.plan import LoopPlan
from controller_service.studies.monte_carlo.bulk.parts import Copies, FastNmpcs, Filters
from controller_service.studies.monte_carlo.bulk.plants import BulkPlants
from controller_service.studies.monte_carlo.bulk.screens import LeapScreen, SurgeScreen
from controller_service.studies.monte_carlo.draws import Draw
from controller_service.studies.simulation.scoring import Tally
from process_models.symbolic import Array


def scores_in_bulk(plan: ReactorPlan, draws: Sequence[Draw], progress: Callable[[float], None]) -> Array:
    """Return NaN for a sample that only the runtime can take through: a failed solve, a stiff phase, a safeguard."""
    [loop], count, score = plan.loops.values(), len(draws), plan.score
    assert score and loop.controller
    period_h = loop.period / 3600
    readings = round(loop.period / plan.devices[next(iter(plan.measurements.values())).device].period)
    plants, tally = BulkPlants(plan.simulation, draws, period_h / readings), Tally(score)
    filters, controllers = _parts(loop, plan, count)
    applied = {name: np.full(count, value) for name, value in _inputs_at_start(plan, loop.controller.inputs).items()}
    leaps, surges, screened = LeapScreen(), SurgeScreen(plan), np.zeros(count, dtype=bool)
    cycles = int(plan.simulation.duration_h / period_h + 1e-6)
    for index in range(cycles + 1):
        sums = dict.fromkeys(plan.measurements, np.zeros(count))
        taken = readings if index else 2  # the service reads once on starting up, and once for the run's first cycle
        for _ in range(taken):
            plants.advance({name: applied[name] for name in plan.actuation.inputs}, move=index > 0)
            sums = {name: total + plants.read(name) for name, total in sums.items()}
        time_h, elapsed_h = index * period_h, period_h if index else 0.0
        values = {name: total / taken for name, total in sums.items()}
        screened |= leaps.look(values) | surges.look(plants.values, applied, period_h)
        values |= filters.step(elapsed_h, applied, values) if filters else {}
        decided = controllers.step(Cycle(time_h, elapsed_h, values, applied, plan.schedule.references))  # type: ignore[arg-type]
        applied |= {name: np.clip(value, *plan.actuation.inputs[name].limits) for name, value in decided.items()}
        reference = plan.schedule.references.get(score.setpoint)
        tally.add(
            plants.values[score.signal.removeprefix("true.")][None], reference.at(time_h)[0] if reference else 0.0
        )
        progress(index / max(cycles, 1))
        screened |= plants.inexact | (filters.inexact if filters else False)
        if screened.all():
            return np.full(count, np.nan)
    return np.where(screened, np.nan, tally.result())


def _parts(loop: LoopPlan, plan: ReactorPlan, count: int) -> tuple[Filters | None, FastNmpcs | Copies]:
    """An estimator is left out where the controller does not use it, since it cannot change the score."""
    controller = loop.controller
    assert controller
    if isinstance(controller, Nmpc):
        assert isinstance(loop.estimator, Ekf) and isinstance(controller.solver, ProjectedNewton)
        return Filters(loop.estimator, plan.model, count), FastNmpcs(controller, controller.solver)
    return None, Copies(controller, count)


def _inputs_at_start(plan: ReactorPlan, looped: Sequence[str]) -> dict[str, float]:
    """Return what the loop takes the inputs to be. Its own are at their safe values until its first cycle."""
    inputs = dict(plan.initial)
    for delivery in plan.actuation.deliveries:
        if delivery.inputs.keys() & set(looped):
            inputs |= delivery.to_inputs({name: plan.actuation.outputs[name].safe for name in delivery.outputs})
    return {name: inputs[name] for name in (*(each.name for each in plan.model.inputs), *plan.actuation.inputs)}
