"""Joins a file's tables into a plan."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from controller_service.core.estimates import estimate_of
from controller_service.core.key_errors import at_key
from controller_service.settings.plan import Actuation, LoopPlan, MeasurementPlan, ModelPlan, ReactorPlan
from controller_service.settings.sections.actuation.planning import plan_actuation
from controller_service.settings.sections.alarms import plan_alarms
from controller_service.settings.sections.devices import check_outputs_are_distinct, plan_devices, plan_measurements
from controller_service.settings.sections.loops import plan_loops
from controller_service.settings.sections.model import plan_equivalents, plan_models, with_inputs
from controller_service.settings.sections.safeguards.planning import plan_safeguards
from controller_service.settings.sections.setpoints.schedule import followers, plan_schedule, plan_setpoint_limits
from controller_service.settings.sections.simulation import plan_score, plan_simulation
from controller_service.settings.tables import ReactorFile
from process_models.side_by_side import side_by_side


def plan_reactor(file: ReactorFile, config_text: str, folder: Path | None = None) -> ReactorPlan:
    """Raises BadKeys if the tables do not fit together."""
    models = plan_models(file)
    variables = side_by_side({key: each.model for key, each in models.items()})
    measurements = plan_measurements(file, variables)
    actuation = plan_actuation(file, variables)
    devices = plan_devices(file, measurements, actuation)
    starts = {name: each.initial for name, each in actuation.inputs.items()}
    models = with_inputs(models, starts)
    first = next(iter(models.values()), ModelPlan(initial=starts))
    measured = {name: each.unit for name, each in measurements.items()}
    loops = plan_loops(file.loops, models, measured, actuation)
    units = _signal_units(measurements, actuation, loops)
    equivalents = plan_equivalents(models, followers(loops))
    units |= {f"setpoint.{name}": each.unit for name, each in equivalents.items()}
    settable = {name: units[f"setpoint.{name}"] for name in (*followers(loops), *equivalents)}
    limits = plan_setpoint_limits(file, settable, measurements, variables)
    schedule = plan_schedule(file, loops, settable, equivalents, limits)
    with at_key("simulation"):
        simulation = plan_simulation(file, models, loops, measured, starts, schedule.duration_h)
    with at_key("score"):
        score = plan_score(file.score, units, simulation.model)
    safeguards = plan_safeguards(file, measurements, actuation)
    units |= safeguards.units
    plan = ReactorPlan(
        name=file.name,
        description=file.description,
        config_text=config_text,
        folder=folder,
        model=first.model,
        parameters=first.parameters,
        initial=dict(first.initial),
        uncertainty=first.uncertainty,
        devices=devices,
        measurements=measurements,
        actuation=actuation,
        safeguards=safeguards,
        loops=loops,
        schedule=schedule,
        alarms=plan_alarms(file.alarms, units),
        notifications=file.notifications,
        casy=file.casy,
        recovery=file.recovery,
        simulation=simulation,
        score=score,
        units=units,
        models=models,
    )
    check_outputs_are_distinct([plan])
    return plan


def _signal_units(
    measurements: Mapping[str, MeasurementPlan], actuation: Actuation, loops: Mapping[str, LoopPlan]
) -> dict[str, str]:
    units = {"time_h": "h"}
    for name, unit in _signals(measurements, actuation, loops):
        if name in units:
            raise ValueError(f"two signals are named '{name}'; rename or remove one")
        units[name] = unit
    del units["time_h"]
    followed = {name: units.get(name, units.get(estimate_of(name, units), "")) for name in followers(loops)}
    return units | {f"setpoint.{name}": unit for name, unit in followed.items()}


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
        yield from loop.signals.items()
