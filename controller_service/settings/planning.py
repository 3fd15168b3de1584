"""Joins a file's tables into a plan."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from controller_service.core.key_errors import at_key
from controller_service.core.signals import SETPOINT, Kind, units_of
from controller_service.settings.plan import ModelPlan, ReactorPlan
from controller_service.settings.sections.actuation.planning import plan_actuation
from controller_service.settings.sections.alarms import plan_alarms
from controller_service.settings.sections.calculated import calculated_units, plan_calculated
from controller_service.settings.sections.devices import check_outputs_are_distinct, plan_devices, plan_measurements
from controller_service.settings.sections.loops import plan_loops
from controller_service.settings.sections.model import plan_equivalents, plan_models, with_inputs
from controller_service.settings.sections.safeguards import plan_interlocks, plan_safeguards
from controller_service.settings.sections.setpoints.cascades import check_cascades
from controller_service.settings.sections.setpoints.schedule import followers, plan_schedule, plan_setpoint_limits
from controller_service.settings.sections.signals import (
    check_needs,
    collected,
    of_devices,
    of_kind,
    of_loops,
    setpoint_unit,
)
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
    safeguards = plan_safeguards(file, measurements, actuation)
    first_signals, volumes = collected(of_devices(measurements, actuation)), safeguards.units
    formulas = calculated_units(file.calculated, units_of(first_signals) | volumes)
    last = [*of_kind(Kind.VOLUME, volumes), *of_kind(Kind.CALCULATED, formulas)]  # of the CSV's columns
    limits_of = partial(plan_setpoint_limits, file, measurements, variables)
    loops = plan_loops(file, models, collected(first_signals.items(), last), actuation, limits_of)
    units = units_of(collected(first_signals.items(), of_loops(loops), last))
    equivalents = plan_equivalents(models, followers(loops))
    settable = {name: setpoint_unit(name, units) or "" for name in followers(loops)}
    settable |= {name: each.unit for name, each in equivalents.items()}
    signals = collected(first_signals.items(), of_loops(loops), of_kind(Kind.SETPOINT, settable, SETPOINT), last)
    looped = {name for loop in loops.values() for name in loop.needs}
    calculated = plan_calculated(file.calculated, units_of(signals), looped)
    signals |= {name: each.spec for name, each in calculated.items()}
    check_needs(loops, signals)
    limits = {name: limits_of(name, unit) for name, unit in settable.items()}
    schedule = plan_schedule(file, loops, settable, equivalents, limits)
    check_cascades(loops, schedule)
    with at_key("simulation"):
        simulation = plan_simulation(file, models, loops, measured, starts, schedule.duration_h)
    with at_key("score"):
        score = plan_score(file.score, units_of(signals), simulation.model)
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
        safeguards=replace(safeguards, interlocks=plan_interlocks(file, signals, actuation)),
        loops=loops,
        schedule=schedule,
        alarms=plan_alarms(file.alarms, signals),
        notifications=file.notifications,
        casy=file.casy,
        recovery=file.recovery,
        simulation=simulation,
        score=score,
        signals=signals,
        calculated=calculated,
        models=models,
    )
    check_outputs_are_distinct([plan])
    return plan
