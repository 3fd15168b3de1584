"""Linear MPCs made from their keys, and a closed loop without the runtime."""

import numpy as np

from controller_service.control.controller import Cycle
from controller_service.control.linear_mpc.settings import LinearMpcSettings
from controller_service.control.reference import Reference
from controller_service.loop_spec import LoopSpec
from process_models.model import defaults

PERIOD_H = 0.1


def linear_mpc(model, limits, vectors=(), **keys):
    units = {each.name: each.unit for each in model.observables}
    inputs = {each.name: each.unit for each in model.inputs}
    initial = defaults(model.inputs)
    spec = LoopSpec(model, defaults(model.parameters), initial, PERIOD_H, limits, units, inputs, {}, vectors)
    return LinearMpcSettings.model_validate({"inputs": list(limits), **keys}).build(spec)


def closed_loop(controller, plant, hours, setpoints, sense=None, deliver=dict):
    """Return the true values and applied inputs at each period, by name."""
    names = [each.name for each in plant.model.observables]
    references = {name: Reference(value) for name, value in setpoints.items()}
    applied, rows = defaults(plant.model.inputs), []
    for index in range(round(hours / PERIOD_H)):
        values = {name: plant.value(name) for name in names}
        cycle = Cycle(index * PERIOD_H, PERIOD_H, sense(values) if sense else values, applied, references)
        applied = deliver({**applied, **controller.step(cycle).inputs})
        plant.set_inputs(applied)
        plant.advance_to(plant.time_h + PERIOD_H)
        rows.append(values | applied)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
