"""Plans the simulated plant, and the score of a run on it."""

from collections.abc import Mapping
from typing import Any

from controller_service.core.estimates import estimate_of
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import LoopSpec, read_deviations, read_values
from controller_service.settings.plan import ModelPlan, Score, SimulationPlan
from controller_service.settings.plugins import load_plugin
from controller_service.settings.sections.faults import plan_fault
from controller_service.settings.sections.model import build_model, refuse_movable
from controller_service.settings.tables import BubblesTable, ReactorFile, ScoreTable
from drivers.units import parse_quantity
from process_models.model import Model, defaults
from process_models.population.yeast_cells import YeastCells

_UNSCHEDULED_HOURS = 24.0


def plan_simulation(
    file: ReactorFile,
    models: Mapping[str, ModelPlan],
    measurements: Mapping[str, str],
    inputs: Mapping[str, float],
    scheduled_h: float,
) -> SimulationPlan:
    """The plant takes from `[model]` all that it has a name for. `inputs` are where the movable ones start."""
    with at_key("initial"):
        refuse_movable(file.simulation.initial, inputs)
    first = models.get("", ModelPlan(initial=inputs))
    spec = LoopSpec(first.model, first.parameters, first.initial, 0.0, {}, measurements, {}, {})
    table, model = file.simulation, _plant_model(file, spec.model)
    parameters = {name: spec.parameters.get(name, value) for name, value in defaults(model.parameters).items()}
    with at_key("parameters"):
        parameters |= read_values(table.parameters, model.parameters, "parameter")
    with at_key("initial"):
        initial = {**spec.initial, **read_values(table.initial, model.starts + model.inputs, "state or input")}
    changes = []
    for index, change in enumerate(table.changes):
        with at_key("changes", index, "parameters"):
            changes.append((change.at, read_values(change.parameters, model.parameters, "parameter")))
    with at_key("noise"):
        noise = read_deviations(table.noise, spec.measurements, "measurement")
    modelled = {variable.name for variable in model.observables}
    unmodelled = {name: unit for name, unit in spec.measurements.items() if name not in modelled}
    constants = {}
    for name, written in table.constants.items():
        with at_key("constants", name):
            constants[name] = parse_quantity(written, look_up(name, unmodelled, "measurement outside the model"))
    duration_h = table.duration or scheduled_h or _UNSCHEDULED_HOURS
    changes.sort(key=lambda change: change[0])
    for name in table.lag:
        with at_key("lag", name):
            look_up(name, spec.measurements, "measurement")
    bubbles = {name: _read_bubbles(name, each, spec) for name, each in table.bubbles.items()}
    if table.casy and not isinstance(model, YeastCells):
        with at_key("casy"):
            raise ValueError("this needs a plant that has a cell distribution, such as 'yeast-cells'")
    return SimulationPlan(
        duration_h,
        table.seed,
        model,
        parameters,
        changes,
        initial,
        noise,
        constants,
        table.lag,
        bubbles,
        table.casy,
        _plan_faults(file, spec),
    )


def _plan_faults(file: ReactorFile, spec: LoopSpec) -> list[dict[str, Any]]:
    sensors = {name: each.device for name, each in file.measurements.items()}
    outputs = {name: each.device for name, each in file.outputs.items()}
    faults = []
    for index, table in enumerate(file.simulation.faults):
        with at_key("faults", index):
            faults.append(plan_fault(table, sensors, outputs, spec.measurements))
    return faults


def _read_bubbles(name: str, table: BubblesTable, spec: LoopSpec) -> dict[str, float]:
    with at_key("bubbles", name):
        unit = look_up(name, spec.measurements, "measurement")
        with at_key("height"):
            if (height := parse_quantity(table.height, unit, difference=True)) <= 0:
                raise ValueError("must be above zero")
    return {**dict(table), "height": height}


def _plant_model(file: ReactorFile, believed: Model) -> Model:
    table = file.simulation
    if table.model is None:
        return build_model(type(believed), (file.model.options if file.model else {}) | table.options)
    with at_key("model"):
        kind = load_plugin("model", table.model, Model)
    model = build_model(kind, table.options)
    units = {each.name: each.unit for each in (*believed.observables, *believed.inputs, *believed.parameters)}
    for variable in (*model.observables, *model.inputs, *model.parameters):
        if units.get(variable.name, variable.unit) != variable.unit:
            with at_key("model"):
                raise ValueError(
                    f"this has '{variable.name}' in {variable.unit}, but [model] in {units[variable.name]}"
                )
    return model


def plan_score(table: ScoreTable | None, signals: Mapping[str, str], plant: Model) -> Score | None:
    """Return None for a reactor that controls nothing and names no score."""
    units = {**signals, **{f"true.{variable.name}": variable.unit for variable in plant.observables}}
    if table is None:
        controlled = next((name.removeprefix("setpoint.") for name in units if name.startswith("setpoint.")), None)
        if controlled is None:
            return None
        signal = next(
            name for name in (f"true.{controlled}", controlled, estimate_of(controlled, units)) if name in units
        )
        return Score(signal, "rms_error", units[signal], controlled)
    with at_key("signal"):
        unit = look_up(table.signal, units, "signal")
        controlled = table.signal.rpartition(".")[2]
        if table.statistic == "rms_error" and f"setpoint.{controlled}" not in units:
            raise ValueError(f"rms_error needs a set point, and no controller follows one of '{controlled}'")
    return Score(table.signal, table.statistic, unit, controlled)
