"""What the loops would do from here, if the current estimates were the truth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller_service.control.controller import Controller, Cycle
from controller_service.control.reference import Reference
from controller_service.settings.plan import ReactorPlan
from process_models.model import Model
from process_models.symbolic import Array
from simulator.grid_plant import build_plant
from simulator.plant import Plant

_MOST_CYCLES = 5000
_MOST_STRETCH = 30  # periods in one cycle; a loop that is sampled more slowly still would no longer behave like itself


@dataclass(frozen=True)
class Snapshot:
    """A reactor at one moment, safe to take to another thread."""

    time_h: float
    values: Mapping[str, Any]  # good measurements and estimates
    applied: Mapping[str, float]
    references: Mapping[str, Reference]
    controllers: Mapping[str, Mapping[str, Any]]  # the states of those in charge, by loop
    tables: Mapping[str, Mapping[str, Any]]  # that those were built from


def states_in(values: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Return the model's states that are estimated, or else measured. A profile on another grid is left out."""
    return {
        each.name: values[prefix + each.name]
        for prefix in ("", "estimate.")
        for each in (*model.states, *model.starts)
        if prefix + each.name in values and np.size(values[prefix + each.name]) == each.size
    }


def rehearse(plan: ReactorPlan, spares: Mapping[str, Controller], snapshot: Snapshot, hours: float) -> dict[str, Array]:
    """Return `time_h` from now, and the model's variables, inputs and set points. Very long spans are cut short.

    `spares` are controllers that nothing else is using. They see the model's values without noise or delay.
    """
    plant, controllers = _plant_as_estimated(plan, snapshot), {name: spares[name] for name in snapshot.controllers}
    for name, controller in controllers.items():
        if snapshot.controllers[name] is not None:
            controller.restore(snapshot.controllers[name])
    period_h = min(loop.period for loop in plan.loops.values()) / 3600
    step_h = period_h * min(math.ceil(hours / period_h / _MOST_CYCLES), _MOST_STRETCH)
    strides = {name: max(1, round(plan.loops[name].period / 3600 / step_h)) for name in controllers}
    names = [variable.name for variable in plan.model.observables]
    applied, rows = dict(snapshot.applied), []
    for index in range(min(math.ceil(hours / step_h), _MOST_CYCLES) + 1):
        plant.advance_to(index * step_h)
        time_h, truths = snapshot.time_h + plant.time_h, {name: plant.value(name) for name in names}
        values = {**snapshot.values, **truths, **{f"estimate.{name}": value for name, value in truths.items()}}
        for name, controller in controllers.items():
            if index % strides[name] == 0:
                elapsed_h = strides[name] * step_h
                wanted = controller.step(Cycle(time_h, elapsed_h, values, applied, snapshot.references)).inputs
                applied = applied | {
                    each: _gated(plan, each, wanted[each], applied[each], elapsed_h) for each in wanted
                }
        plant.set_inputs(applied)
        setpoints = {f"setpoint.{name}": reference.at(time_h)[0] for name, reference in snapshot.references.items()}
        rows.append({"time_h": plant.time_h, **truths, **applied, **setpoints})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _plant_as_estimated(plan: ReactorPlan, snapshot: Snapshot) -> Plant:
    parameters = {name: snapshot.values.get(f"estimate.{name}", value) for name, value in plan.parameters.items()}
    return build_plant(plan.model, parameters, {**states_in(snapshot.values, plan.model), **snapshot.applied})


def _gated(plan: ReactorPlan, name: str, wanted: float, last: float, elapsed_h: float) -> float:
    limited = plan.actuation.inputs[name]
    reach = limited.max_rate * 3600 * elapsed_h
    return limited.limits.clip(min(max(wanted, last - reach), last + reach))
