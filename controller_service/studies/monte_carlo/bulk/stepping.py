"""The runtime's cycle, for configs in which nothing but one loop's plain cycle can happen."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from controller_service.control.chemostat.passivity import PassivityController
from controller_service.control.controller import Cycle
from controller_service.control.nmpc.controller import Nmpc
from controller_service.control.nmpc.newton import ProjectedNewton
from controller_service.control.pid import Pid
from controller_service.estimation.ekf.filter import Ekf
from controller_service.settings.plan import LoopPlan, ReactorPlan
from controller_service.studies.monte_carlo.bulk.parts import Copies, FastNmpcs, Filters
from controller_service.studies.monte_carlo.bulk.plants import Plants
from controller_service.studies.monte_carlo.draws import Draw
from controller_service.studies.simulation.scoring import Tally
from process_models.symbolic import Array
from simulator.grid_plant import knows_its_step


def suits_bulk(plan: ReactorPlan) -> bool:
    """Return whether `scores_in_bulk` gives what the runtime would."""
    loop, simulation = next(iter(plan.loops.values())), plan.simulation
    modelled = {variable.name for variable in simulation.model.observables}
    periods = {plan.devices[each.device].period for each in plan.measurements.values()}
    readings = loop.period / min(periods, default=loop.period)
    return (
        len(plan.loops) == len(periods) == 1
        and math.isclose(readings, round(readings))
        and plan.measurements.keys() <= modelled
        and not (simulation.changes or plan.recipe)
        and not knows_its_step(simulation.model)
        and not plan.safeguards.configured
        and all(model.lumped is model for model in (plan.model, simulation.model))
        and not (simulation.lags or simulation.bubbles or simulation.faults)
        and not any(each.plausible for each in plan.measurements.values())
        and all(math.isinf(each.max_rate) for each in plan.actuation.inputs.values())
        and plan.score is not None
        and plan.score.signal in {f"true.{name}" for name in modelled}
        and _has_bulk_parts(loop, plan)
    )


def _has_bulk_parts(loop: LoopPlan, plan: ReactorPlan) -> bool:
    controller = loop.controller
    if isinstance(controller, Nmpc):
        plain = type(controller) is Nmpc and type(loop.estimator) is Ekf  # their subclasses do more than the equations
        estimates = plain and isinstance(controller.solver, ProjectedNewton)
        return estimates and all(name in plan.measurements for name in controller.needs)
    return (
        isinstance(controller, Pid | PassivityController)
        and {*controller.needs, *controller.uses} <= plan.measurements.keys()
    )


def scores_in_bulk(plan: ReactorPlan, draws: Sequence[Draw], progress: Callable[[float], None]) -> Array:
    """Return NaN for a sample that only the runtime can take through: a failed solve, or a stiff phase."""
    [loop], count, score = plan.loops.values(), len(draws), plan.score
    assert score and loop.controller
    period_h = loop.period / 3600
    readings = round(loop.period / plan.devices[next(iter(plan.measurements.values())).device].period)
    plants, tally = Plants(plan.simulation, draws, period_h / readings), Tally(score)
    filters, controllers = _parts(loop, plan, count)
    applied = {name: np.full(count, value) for name, value in _inputs_at_start(plan, loop.controller.inputs).items()}
    cycles = int(plan.simulation.duration_h / period_h + 1e-6)
    for index in range(cycles + 1):
        sums = dict.fromkeys(plan.measurements, np.zeros(count))
        taken = readings if index else 2  # the service reads once on starting up, and once for the run's first cycle
        for _ in range(taken):
            plants.advance(applied, move=index > 0)
            sums = {name: total + plants.read(name) for name, total in sums.items()}
        time_h, elapsed_h = index * period_h, period_h if index else 0.0
        values = {name: total / taken for name, total in sums.items()}
        values |= filters.step(elapsed_h, applied, values) if filters else {}
        decided = controllers.step(Cycle(time_h, elapsed_h, values, applied, plan.schedule.references))  # type: ignore[arg-type]
        applied |= {name: np.clip(value, *plan.actuation.inputs[name].limits) for name, value in decided.items()}
        reference = plan.schedule.references.get(score.setpoint)
        tally.add(
            plants.values[score.signal.removeprefix("true.")][None], reference.at(time_h)[0] if reference else 0.0
        )
        progress(index / max(cycles, 1))
    return np.where(plants.inexact, np.nan, tally.result())


def _parts(loop: LoopPlan, plan: ReactorPlan, count: int) -> tuple[Filters | None, FastNmpcs | Copies]:
    """An estimator is left out where the controller does not use it, since it cannot change the score."""
    controller = loop.controller
    assert controller
    if isinstance(controller, Nmpc):
        assert isinstance(loop.estimator, Ekf) and isinstance(controller.solver, ProjectedNewton)
        return Filters(loop.estimator, plan.model, count), FastNmpcs(controller, controller.solver)
    return None, Copies(controller, count)


def _inputs_at_start(plan: ReactorPlan, looped: Sequence[str]) -> dict[str, float]:
    inputs = {
        **plan.initial,
        **{each.name: plan.simulation.initial.get(each.name, each.default) for each in plan.simulation.model.inputs},
    }
    for delivery in plan.actuation.deliveries:
        if delivery.inputs.keys() & set(looped):
            inputs |= delivery.to_inputs({name: plan.actuation.outputs[name].safe for name in delivery.outputs})
    return {each.name: inputs[each.name] for each in (*plan.model.inputs, *plan.simulation.model.inputs)} | {
        name: inputs[name] for name in plan.actuation.inputs
    }
