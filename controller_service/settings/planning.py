"""Joins a file's tables into a plan."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

from controller_service.core.key_errors import at_key
from controller_service.core.signals import SETPOINT, Kind, SignalSpec, look_up_signal, units_of
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.actuation.plan import Actuation
from controller_service.settings.sections.actuation.planning import input_variables, plan_actuation
from controller_service.settings.sections.alarms import plan_alarms
from controller_service.settings.sections.calculated import calculated_units, plan_calculated
from controller_service.settings.sections.devices import plan_devices
from controller_service.settings.sections.loops.plan import LoopPlan, followers, unprefixed
from controller_service.settings.sections.loops.planning import plan_loops
from controller_service.settings.sections.measurements import MeasurementPlan, plan_measurements
from controller_service.settings.sections.model import ModelPlan, plan_models, with_inputs
from controller_service.settings.sections.safeguards import plan_interlocks, plan_safeguards
from controller_service.settings.sections.schedule import check_cascades, plan_schedule
from controller_service.settings.sections.setpoints import plan_equivalents, plan_setpoint_limits, setpoint_unit
from controller_service.settings.sections.simulation.plant import plan_simulation
from controller_service.settings.sections.simulation.score import plan_score
from controller_service.settings.tables import ReactorFile
from process_models.side_by_side import side_by_side

_Declared = Iterator[tuple[str, SignalSpec]]


def plan_reactor(file: ReactorFile, config_text: str, folder: Path | None = None) -> ReactorPlan:
    """Raises BadKeys if the tables do not fit together."""
    models = plan_models(file.model_tables(), partial(input_variables, file.inputs, file.delivery, file.volume))
    variables = side_by_side({key: each.model for key, each in models.items()})
    measurements = plan_measurements(file.measurements, variables)
    plumbing = file.model_dump(include={"outputs", "vessel", "bottles"})
    actuation = plan_actuation(file.inputs, file.delivery, file.outputs, plumbing, file.volume, variables)
    devices = plan_devices(file.devices, file.outputs, measurements, actuation)
    starts = {name: each.initial for name, each in actuation.inputs.items()}
    models = with_inputs(models, starts)
    first = next(iter(models.values()), ModelPlan(initial=starts))
    safeguards = plan_safeguards(file.vessel, file.bottles, file.volume, measurements, actuation)
    first_signals, volumes = _collected(_of_devices(measurements, actuation)), safeguards.units
    formulas = calculated_units(file.calculated, units_of(first_signals) | volumes)
    last = [*_of_kind(Kind.VOLUME, volumes), *_of_kind(Kind.CALCULATED, formulas)]  # of the CSV's columns
    limits_of = partial(plan_setpoint_limits, file.setpoints, measurements, variables)
    loops = plan_loops(
        file.loops, file.setpoints, models, _collected(first_signals.items(), last), actuation, limits_of
    )
    units = units_of(_collected(first_signals.items(), _of_loops(loops), last))
    equivalents = plan_equivalents(models, followers(loops))
    settable = {name: setpoint_unit(name, units) or "" for name in followers(loops)}
    settable |= {name: each.unit for name, each in equivalents.items()}
    signals = _collected(first_signals.items(), _of_loops(loops), _of_kind(Kind.SETPOINT, settable, SETPOINT), last)
    looped = {name for loop in loops.values() for name in loop.needs}
    calculated = plan_calculated(file.calculated, units_of(signals), looped)
    signals |= {name: each.spec for name, each in calculated.items()}
    _check_needs(loops, signals)
    limits = {name: limits_of(name, unit) for name, unit in settable.items()}
    schedule = plan_schedule(file.schedule, file.setpoints, loops, settable, equivalents, limits)
    check_cascades(loops, schedule)
    with at_key("simulation"):
        simulation = plan_simulation(
            file.simulation, file.model_tables(), models, loops, measurements, actuation, schedule.duration_h
        )
    with at_key("score"):
        score = plan_score(file.score, units_of(signals), simulation.model, loops)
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
        safeguards=replace(safeguards, interlocks=plan_interlocks(file.interlocks, signals, actuation)),
        loops=loops,
        schedule=schedule,
        alarms=plan_alarms(file.alarms, signals, unprefixed(loops)),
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


def check_outputs_are_distinct(plans: Sequence[ReactorPlan]) -> None:
    """Raise ValueError if two outputs, of one reactor or of several, would fight over a device or line."""
    for first, second in combinations([device.settings for plan in plans for device in plan.devices.values()], 2):
        first.check_beside(second)
    owners: dict[Hashable, str] = {}
    for plan in plans:
        for name, output in plan.actuation.outputs.items():
            place = plan.devices[output.device].settings.locate(output.channel)
            this = f"outputs.{name} of {plan.name}"
            if owners.setdefault(place, this) != this:
                raise ValueError(f"{owners[place]} and {this} are the same thing on the same device")


def _collected(*declared: Iterable[tuple[str, SignalSpec]]) -> dict[str, SignalSpec]:
    """Raises ValueError if two have one name."""
    signals: dict[str, SignalSpec] = {}
    for name, spec in (each for group in declared for each in group):
        if name in signals or name == "time_h":
            raise ValueError(f"two signals are named '{name}'; rename or remove one")
        signals[name] = spec
    return signals


def _of_kind(kind: Kind, units: Mapping[str, str], prefix: str = "") -> _Declared:
    return ((prefix + name, SignalSpec(kind, unit)) for name, unit in units.items())


def _of_devices(measurements: Mapping[str, MeasurementPlan], actuation: Actuation) -> _Declared:
    """An output that is its own input is one signal."""
    for name, measurement in measurements.items():
        yield name, SignalSpec(Kind.MEASUREMENT, measurement.unit)
        if measurement.raw_name:
            yield measurement.raw_name, SignalSpec(Kind.RAW, measurement.channel.unit)
    yield from _of_kind(Kind.INPUT, {name: each.unit for name, each in actuation.inputs.items()})
    yield from _of_kind(
        Kind.OUTPUT, {n: each.unit for n, each in actuation.outputs.items() if n not in actuation.inputs}
    )


def _of_loops(loops: Mapping[str, LoopPlan]) -> _Declared:
    for loop in loops.values():
        estimated = set(map(loop.names.public, loop.estimator.signals if loop.estimator else ()))
        for name, unit in loop.signals.items():
            yield name, SignalSpec(Kind.ESTIMATE if name in estimated else Kind.CONTROLLER, unit)


def _check_needs(loops: Mapping[str, LoopPlan], signals: Mapping[str, SignalSpec]) -> None:
    """A controller could never step without a value that it needs. An estimator may give it more than it records."""
    for name, loop in loops.items():
        if loop.controller:
            with at_key("loops", name, "controller"):
                used = (each for each in loop.controller.uses if each.startswith("true."))
                for needed in (*loop.controller.needs, *used):
                    if not (needed.startswith("estimate") and any(each.estimator for each in loops.values())):
                        look_up_signal(loop.names.public(needed), signals)
