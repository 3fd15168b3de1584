"""Joins a file's tables into a plan."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from controller_service.core.key_errors import at_key
from controller_service.loop_spec import LoopSpec
from controller_service.settings.plan import Actuation, LoopPlan, MeasurementPlan, ReactorPlan
from controller_service.settings.sections.actuation.planning import plan_actuation
from controller_service.settings.sections.alarms import plan_alarms
from controller_service.settings.sections.devices import check_outputs_are_distinct, plan_devices, plan_measurements
from controller_service.settings.sections.loops import plan_loops
from controller_service.settings.sections.model import plan_model
from controller_service.settings.sections.safeguards.planning import plan_safeguards
from controller_service.settings.sections.setpoints.equivalents import plan_equivalents
from controller_service.settings.sections.setpoints.schedule import followers, plan_schedule, plan_setpoint_limits
from controller_service.settings.sections.simulation import plan_score, plan_simulation
from controller_service.settings.tables import ReactorFile
from process_models.model import defaults


def plan_reactor(file: ReactorFile, config_text: str, folder: Path | None = None) -> ReactorPlan:
    """Raises BadKeys if the tables do not fit together."""
    with at_key("model"):
        model, parameters, initial, uncertainty = plan_model(file.model)
    measurements = plan_measurements(file, model)
    actuation = plan_actuation(file, model)
    devices = plan_devices(file, measurements, actuation)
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
        max_rates={name: each.max_rate for name, each in actuation.inputs.items() if math.isfinite(each.max_rate)},
        uncertainty=uncertainty,
    )
    loops = plan_loops(file.loops, spec, actuation)
    units = _signal_units(measurements, actuation, loops)
    with at_key("model", "parameters"):
        equivalents = plan_equivalents(model, parameters, followers(loops))
    units |= {f"setpoint.{name}": each.unit for name, each in equivalents.items()}
    settable = {name: units[f"setpoint.{name}"] for name in (*followers(loops), *equivalents)}
    limits = plan_setpoint_limits(file, settable, measurements, model)
    schedule = plan_schedule(file, loops, settable, equivalents, limits)
    with at_key("simulation"):
        simulation = plan_simulation(file, spec, schedule.duration_h)
    with at_key("score"):
        score = plan_score(file.score, units, simulation.model)
    safeguards = plan_safeguards(file, measurements, actuation)
    units |= safeguards.units
    plan = ReactorPlan(
        name=file.name,
        description=file.description,
        config_text=config_text,
        folder=folder,
        model=model,
        parameters=parameters,
        initial=initial,
        uncertainty=uncertainty,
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
