"""Joins a file's tables into a plan."""

from collections.abc import Iterator, Mapping

from controller_service.key_errors import at_key, look_up
from controller_service.loop_spec import LoopSpec, read_deviations, read_values
from controller_service.settings.actuation import plan_actuation
from controller_service.settings.devices import check_outputs_are_distinct, plan_devices, plan_measurements
from controller_service.settings.loops import plan_loops
from controller_service.settings.plan import Actuation, LoopPlan, MeasurementPlan, ReactorPlan, SimulationPlan
from controller_service.settings.plugins import load_plugin
from controller_service.settings.schedule import followers, plan_schedule
from controller_service.settings.schema import ModelTable, ReactorFile, SimulationTable
from drivers.units import parse_quantity
from process_models.model import Model, defaults

_UNSCHEDULED_HOURS = 24.0


def plan_reactor(file: ReactorFile, config_text: str) -> ReactorPlan:
    """Raises BadKeys if the tables do not fit together."""
    with at_key("model"):
        model, parameters, initial = _plan_model(file.model)
    measurements = plan_measurements(file, model)
    actuation = plan_actuation(file, model)
    devices = plan_devices(file, measurements, actuation.outputs)
    for table, given in (("model", initial), ("simulation", file.simulation.initial)):
        for name in sorted(given.keys() & actuation.inputs.keys()):
            with at_key(table, "initial", name):
                raise ValueError(f"this input can be moved, so its start value belongs in inputs.{name}.initial")
    initial = {**defaults(model.inputs), **initial, **{name: each.initial for name, each in actuation.inputs.items()}}
    spec = LoopSpec(
        model=model,
        parameters=parameters,
        initial=initial,
        period_h=0.0,
        limits={name: each.limits for name, each in actuation.inputs.items()},
        measurements={name: each.unit for name, each in measurements.items()},
        inputs={name: each.unit for name, each in actuation.inputs.items()},
        estimates={},
    )
    loops = plan_loops(file.loops, spec)
    units = _signal_units(measurements, actuation, loops)
    schedule = plan_schedule(file, loops, {name: units[f"setpoint.{name}"] for name in followers(loops)})
    with at_key("simulation"):
        simulation = _plan_simulation(file.simulation, spec, schedule.duration_h)
    plan = ReactorPlan(
        name=file.name,
        description=file.description,
        config_text=config_text,
        model=model,
        parameters=parameters,
        initial=initial,
        devices=devices,
        measurements=measurements,
        actuation=actuation,
        loops=loops,
        schedule=schedule,
        simulation=simulation,
        units=units,
    )
    check_outputs_are_distinct([plan])
    return plan


def _plan_model(table: ModelTable | None) -> tuple[Model, dict[str, float], dict[str, float]]:
    if table is None:
        return Model(), {}, {}
    with at_key("type"):
        model: Model = load_plugin("model", table.type, Model)()
    return model, *_model_values(table, model, defaults(model.parameters), {})


def _model_values(
    table: ModelTable | SimulationTable, model: Model, parameters: Mapping[str, float], initial: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    with at_key("parameters"):
        parameters = {**parameters, **read_values(table.parameters, model.parameters, "parameter")}
    with at_key("initial"):
        return parameters, {**initial, **read_values(table.initial, model.states + model.inputs, "state or input")}


def _plan_simulation(table: SimulationTable, spec: LoopSpec, scheduled_h: float) -> SimulationPlan:
    parameters, initial = _model_values(table, spec.model, spec.parameters, spec.initial)
    with at_key("noise"):
        noise = read_deviations(table.noise, spec.measurements, "measurement")
    modelled = {variable.name for variable in spec.model.observables}
    unmodelled = {name: unit for name, unit in spec.measurements.items() if name not in modelled}
    constants = {}
    for name, written in table.constants.items():
        with at_key("constants", name):
            constants[name] = parse_quantity(written, look_up(name, unmodelled, "measurement outside the model"))
    duration_h = table.duration or scheduled_h or _UNSCHEDULED_HOURS
    return SimulationPlan(duration_h, table.seed, parameters, initial, noise, constants)


def _signal_units(
    measurements: Mapping[str, MeasurementPlan], actuation: Actuation, loops: Mapping[str, LoopPlan]
) -> dict[str, str]:
    units = {"time_h": "h"}
    for name, unit in _signals(measurements, actuation, loops):
        if name in units:
            raise ValueError(f"two signals are named '{name}'; rename or remove one")
        units[name] = unit
    del units["time_h"]
    return units | {f"setpoint.{name}": units.get(name, units.get(f"estimate.{name}", "")) for name in followers(loops)}


def _signals(
    measurements: Mapping[str, MeasurementPlan], actuation: Actuation, loops: Mapping[str, LoopPlan]
) -> Iterator[tuple[str, str]]:
    for name, measurement in measurements.items():
        yield name, measurement.unit
        if measurement.raw_name:
            yield measurement.raw_name, measurement.channel.unit
    yield from ((name, each.unit) for name, each in actuation.inputs.items())
    yield from ((name, each.unit) for name, each in actuation.outputs.items() if name not in actuation.inputs)
    for loop in loops.values():
        for part in (loop.estimator, loop.controller):
            yield from part.signals.items() if part else ()
