"""The keys of `[loops]`, and the estimators, controllers and cascades that are built from them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter

from controller_service.control.controller import Controller, ControllerSettings
from controller_service.core.estimates import LoopNames, estimate_of, prefixed
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.modes import LoopMode
from controller_service.core.signals import SETPOINT, Kind, SignalSpec, setpoint_in, units_of
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.loop_spec import Limits, LoopSpec
from controller_service.settings.keys import Name, Period, Typed
from controller_service.settings.plugins import blaming, check_part, load_plugin
from controller_service.settings.sections.actuation.plan import Actuation, InputPlan
from controller_service.settings.sections.actuation.roles import InputRole, input_roles
from controller_service.settings.sections.loops.plan import LoopPlan, followers
from controller_service.settings.sections.model import ModelPlan, ModelTable
from controller_service.settings.sections.setpoints import SetpointLimits, read_setpoint, setpoint_unit
from drivers.settings import Settings, in_unit
from drivers.units import parse_quantity

_HANDOVER_PERIODS = 30
_OPEN_LOOP_FOR = 1800.0  # s


class EstimatorTable(Typed):
    """An estimator. Its `type` decides which other keys it has."""

    prefix: Annotated[object, PlainValidator(lambda written: written, json_schema_input_type=Name | None)] = None
    """Its signals are then estimate.PREFIX.NAME, so that two estimators can live together."""

    def split(self) -> tuple[str, dict[str, Any]]:
        """Return its prefix, and the keys for its type. A plug-in with its own key `prefix` gets it, and has none."""
        keys = self.model_dump(exclude={"prefix"})
        if self.prefix is None:
            return "", keys
        with at_key("type"):
            settings = load_plugin("estimator", self.type, EstimatorSettings)
        taken = {key for name, each in settings.model_fields.items() for key in (name, each.alias)}
        if "prefix" in taken or settings.model_config.get("extra") == "allow":
            return "", keys | {"prefix": self.prefix}
        with at_key("prefix"):
            return TypeAdapter(Name).validate_python(self.prefix), keys


class LoopTable(Settings):
    """A controller, an estimator or both, run once each period."""

    period: Period
    """Time between cycles. Each uses the mean of its readings."""
    handover: Annotated[float, in_unit("s"), Field(ge=0)] | None = None
    """Time over which an input moves to the controller's value on a return to automatic. By default, 30 periods."""
    open_loop_for: Annotated[float, in_unit("s"), Field(ge=0)] | None = None
    """How long it carries on without its measurement. By default 30 min for a feed or aeration, and else not at all."""
    mode: Annotated[LoopMode, Field(strict=False)] | None = None
    """The mode in which each run starts it. By default `cascade` if a loop writes its set point, else `automatic`."""
    controller: Typed | None = None
    """What moves the loop's inputs."""
    estimator: EstimatorTable | None = None
    """What works out the signals that are not measured."""
    model: ModelTable | None = None
    """What this loop's controller and estimator are built on, in place of [model]."""


def plan_loops(
    tables: Mapping[str, LoopTable],
    setpoints: Mapping[str, object],
    models: Mapping[str, ModelPlan],
    signals: Mapping[str, SignalSpec],
    actuation: Actuation,
    limits_of: Callable[[str, str], SetpointLimits],
) -> dict[str, LoopPlan]:
    """`signals` are those that need no loop. Estimators come first, because any controller may use any estimate."""
    absent = ModelPlan(initial={name: each.initial for name, each in actuation.inputs.items()})
    believed = {name: models.get(name) or models.get("", absent) for name in tables}
    specs = {name: _spec(believed[name], table.period, signals, actuation.inputs) for name, table in tables.items()}
    builders = {name: partial(_build_estimator, table, specs[name]) for name, table in tables.items()}
    estimators = {}
    for name, build in builders.items():
        with at_key("loops", name, "estimator"):
            estimators[name] = build({})
    estimates = _Estimates(tables, estimators, believed)
    units = units_of(signals) | estimates.units
    units |= {SETPOINT + name: unit for name in setpoints if (unit := setpoint_unit(name, units)) is not None}
    written = {name: table.controller.model_dump() if table.controller else {} for name, table in tables.items()}
    loops: dict[str, LoopPlan] = {}
    # One that takes what another controller reports is built after the others.
    for name in sorted(tables, key=lambda name: str(written[name].get("measurement", "")) not in {"", *units}):
        table, names, own = tables[name], estimates.names_in(name), believed[name]
        movable = {**actuation.inputs, **setpoints_as_inputs(name, written[name], setpoints, units, limits_of)}
        spec = replace(
            _spec(own, table.period, signals, movable),
            estimates=names.seen(estimates.units),
            vectors=(*names.seen(estimates.vectors),),
            signals=dict(names.seen(units)),
            unprefixed=estimates.unprefixed,
        )
        build_controller = partial(_build, "controller", ControllerSettings, spec)
        with at_key("loops", name, "controller"):
            controller: Controller | None = build_controller(written[name]) if written[name] else None
            moved = controller.inputs if controller else ()
            for other, each in loops.items():
                if shared := each.inputs.keys() & moved:
                    raise ValueError(f"'{min(shared)}' is already moved by the loop '{other}'")
            if controller:
                names = _beside(name, controller, estimators[name], names, loops, estimates.units)
        dosing = frozenset(
            each for each, role in input_roles(controller, actuation).items() if role is InputRole.DOSING
        )
        loops[name] = LoopPlan(
            period=table.period,
            handover=_HANDOVER_PERIODS * table.period if table.handover is None else table.handover,
            open_loop_for=_OPEN_LOOP_FOR if table.open_loop_for is None else table.open_loop_for,
            controller=controller,
            estimator=estimators[name],
            controller_table=written[name],
            build_controller=build_controller,
            build_estimator=builders[name],
            dosing=dosing if table.open_loop_for is None else frozenset(),
            model=own.model,
            parameters=own.parameters,
            initial=own.initial,
            names=names,
            disturbances=_disturbances(own, models, {**spec.measurements, **estimates.units}, actuation),
            inputs={each: movable[each] for each in moved},
        )
        _check_formula_units(loops[name], signals)
        units = loops[name].signals | units
    return with_cascades({name: loops[name] for name in tables}, {name: each.mode for name, each in tables.items()})


def _check_formula_units(loop: LoopPlan, signals: Mapping[str, SignalSpec]) -> None:
    """A formula can stand for a measurement of the model's, and is then taken to be in the model's unit."""
    for each in loop.model.observables:
        spec = signals.get(each.name)
        if spec and spec.kind is Kind.CALCULATED and each.name in loop.needs and spec.unit != each.unit:
            with at_key("calculated", each.name, "unit"):
                raise ValueError(f'a loop takes it for the model\'s {each.name}, so write unit = "{each.unit}"')


class _Estimates:
    """The signals of all estimators, under the reactor's names."""

    def __init__(
        self,
        tables: Mapping[str, LoopTable],
        estimators: Mapping[str, Estimator | None],
        believed: Mapping[str, ModelPlan],
    ) -> None:
        self.units: dict[str, str] = {}
        self.vectors: dict[str, None] = {}
        self.unprefixed: dict[str, str] = {}
        self._believed = believed
        self._sources: dict[str, str] = {}  # the loop of each
        self._renamed: dict[str, dict[str, str]] = {}
        for loop, estimator in estimators.items():
            if estimator and (table := tables[loop].estimator):
                with at_key("loops", loop, "estimator"):
                    self._add(loop, estimator, table.split()[0])

    def _add(self, loop: str, estimator: Estimator, prefix: str) -> None:
        public = {name: prefixed(name, prefix) for name in (*estimator.signals, *estimator.vectors)}
        for name in public.values():
            if (other := self._sources.setdefault(name, loop)) != loop:
                fix = "give it another prefix" if prefix else f'add prefix = "{loop}" to this table'
                raise ValueError(f"two signals are named '{name}', here and in the loop '{other}'; {fix}")
        self.units |= {public[name]: unit for name, unit in estimator.signals.items()}
        self.vectors |= dict.fromkeys(public[name] for name in estimator.vectors)
        self._renamed[loop] = public if prefix else {}
        self.unprefixed |= {full: name for name, full in self._renamed[loop].items()}

    def names_in(self, loop: str) -> LoopNames:
        """A parameter is private to its model, so an estimate of it says nothing about another's of that name."""
        own, hidden = self._believed[loop], set()
        variables = {each.name for each in (*own.model.states, *own.model.outputs)}
        for signal, source in self._sources.items():
            other, name = self._believed[source], signal.partition(".")[2]
            if other is not own and (name in own.parameters or (name in other.parameters and name in variables)):
                hidden.add(signal)
        return LoopNames(self._renamed.get(loop, {}), frozenset(hidden))


def _beside(
    loop: str,
    controller: Controller,
    estimator: Estimator | None,
    names: LoopNames,
    earlier: Mapping[str, LoopPlan],
    estimates: Collection[str],
) -> LoopNames:
    """A controller's signal takes the loop's name as a prefix, if another loop already has one of that name."""
    if twice := controller.signals.keys() & (estimator.signals if estimator else ()):
        raise ValueError(f"two signals are named '{min(twice)}'; rename or remove one")
    taken = {*estimates, *(name for each in earlier.values() for name in each.signals)}
    renamed = {name: prefixed(name, loop) for name in controller.signals if name in taken}
    return replace(names, renamed={**names.renamed, **renamed})


def _disturbances(
    own: ModelPlan, models: Mapping[str, ModelPlan], signals: Collection[str], actuation: Actuation
) -> dict[str, str]:
    """An input that another model has as a state or output takes its measurement, or else its estimate."""
    elsewhere = {each.name for other in models.values() if other is not own for each in other.model.observables}
    followed = (each.name for each in own.model.inputs if each.name in elsewhere - actuation.inputs.keys())
    sources = {name: name if name in signals else estimate_of(name, signals) for name in followed}
    return {name: source for name, source in sources.items() if source in signals}


def _spec(
    believed: ModelPlan, period: float, signals: Mapping[str, SignalSpec], inputs: Mapping[str, InputPlan]
) -> LoopSpec:
    measured = (Kind.MEASUREMENT, Kind.CALCULATED)
    return LoopSpec(
        model=believed.model.lumped,
        parameters=believed.parameters,
        initial={name: each.initial for name, each in inputs.items()} | dict(believed.initial),
        period_h=period / 3600,
        limits={name: each.limits for name, each in inputs.items()},
        measurements={name: each.unit for name, each in signals.items() if each.kind in measured},
        inputs={name: each.unit for name, each in inputs.items()},
        estimates={},
        max_rates={name: each.max_rate for name, each in inputs.items() if math.isfinite(each.max_rate)},
        uncertainty=believed.uncertainty,
        full_model=believed.model,
        signals=units_of(signals),
    )


def _build_estimator(table: LoopTable, spec: LoopSpec, initial: Mapping[str, float]) -> Estimator | None:
    """There is no new one for start values that are all of another model."""
    states = {each.name for each in (spec.full_model or spec.model).starts + spec.model.states}
    if table.estimator is None or (initial and states and states.isdisjoint(initial)):
        return None
    spec = replace(spec, initial={**spec.initial, **initial})
    estimator: Estimator = _build("estimator", EstimatorSettings, spec, table.estimator.split()[1])
    return estimator


def _build(kind: str, base: type, spec: LoopSpec, table: Mapping[str, Any]) -> Any:
    keys = dict(table)
    with at_key("type"):
        settings = load_plugin(kind, str(keys.pop("type")), base)
    with blaming(settings):
        part = settings.model_validate(keys).build(spec)
    check_part(part, kind, spec)
    return part


def setpoints_as_inputs(
    loop: str,
    controller: Mapping[str, object],
    setpoints: Mapping[str, object],
    units: Mapping[str, str],
    limits_of: Callable[[str, str], SetpointLimits],
) -> dict[str, InputPlan]:
    """Return each "setpoint.X" that a controller's table names, since only the controller knows what its keys mean."""
    inputs = {}
    for name in _texts({key: each for key, each in controller.items() if key != "measurement"}):
        if signal := setpoint_in(name):
            with at_key("loops", loop, "controller"):
                if name not in units:
                    look_up(signal, setpoints, "key in [setpoints] for")
                    look_up(signal, units, "signal")
            limits = limits_of(signal, units[name])
            start = parse_quantity(read_setpoint(setpoints[signal]).value, limits.unit)
            inputs[name] = InputPlan(limits.unit, Limits(limits.low.value, limits.high.value), math.inf, start, start)
    return inputs


def _texts(written: object) -> Iterator[str]:
    if isinstance(written, str):
        yield written
    elif isinstance(written, Mapping | list):
        for each in written.values() if isinstance(written, Mapping) else written:
            yield from _texts(each)


def with_cascades(loops: Mapping[str, LoopPlan], modes: Mapping[str, LoopMode | None]) -> dict[str, LoopPlan]:
    """Return the loops, each with its outer loops and the mode in which it starts."""
    writers = {signal: name for name, loop in loops.items() for each in loop.inputs if (signal := setpoint_in(each))}
    for signal in sorted(writers.keys() - followers(loops).keys()):
        with at_key("loops", writers[signal], "controller"):
            raise ValueError(f"no loop follows the set point of {signal}; add one whose measurement is '{signal}'")
    joined = {}
    for name, loop in loops.items():
        followed = loop.controller.setpoints if loop.controller else ()
        loop = replace(loop, outer_loops=tuple(dict.fromkeys(writers[each] for each in followed if each in writers)))
        with at_key("loops", name, "mode"):
            joined[name] = replace(loop, mode=_start_mode(loop, modes[name]))
    try:
        running_order(joined)
    except CycleError as error:
        with at_key("loops", error.args[1][0], "controller"):
            circle = " -> ".join(error.args[1])
            raise ValueError(f"a loop cannot write its own set point, but these form a circle: {circle}") from None
    return joined


def _start_mode(loop: LoopPlan, written: LoopMode | None) -> LoopMode:
    if written and not loop.controller:
        raise ValueError("only a loop with a controller has a mode; remove this key")
    if written is LoopMode.CASCADE and not loop.outer_loops:
        raise ValueError(f'no loop writes a set point of this one; give another input = "{SETPOINT}NAME"')
    return written or loop.closed_mode


def running_order(loops: Mapping[str, LoopPlan]) -> list[str]:
    """Return outer loops before inner ones. Among equals, one whose signals others use is first, then the faster."""

    def rank(name: str) -> tuple[bool, float, int]:
        is_used = any(loops[name].signals.keys() & each.needs for other, each in loops.items() if other != name)
        return not is_used, loops[name].period, list(loops).index(name)

    sorter, order = TopologicalSorter({name: loop.outer_loops for name, loop in loops.items()}), []
    sorter.prepare()
    while ready := sorted(sorter.get_ready(), key=rank):
        order += ready
        sorter.done(*ready)
    return order
