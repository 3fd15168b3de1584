"""A reactor's state as JSON. Times are UTC."""

import math
from datetime import UTC, datetime

from pydantic import BaseModel

from controller_service.control.reference import Transition
from controller_service.core.modes import LoopMode, Party
from controller_service.core.signals import Kind
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.reactor import Mode, Reactor
from controller_service.runtime.status import live_signals
from controller_service.settings.sections.alarms import Priority
from controller_service.web.replies.inventory import InventoryReply, inventory_reply
from controller_service.web.replies.recipe import CurrentRecipe, current_recipe
from drivers.contract import Quality


class SignalReply(BaseModel):
    value: float | None
    unit: str
    quality: Quality
    time: datetime | None
    kind: Kind


class AlarmReply(BaseModel):
    id: str
    message: str
    since: datetime
    priority: Priority


class TransitionReply(BaseModel):
    signal: str
    origin: float
    target: float
    duration_h: float
    elapsed_h: float


class InputReply(BaseModel):
    min: float
    max: float
    owner: str | None
    held: float | None
    """Its value in automatic mode, if no loop moves it in this run."""
    interlocked: bool = False
    resumes_at: float | None = None
    """The value set by hand to which it returns when its interlock lets go."""
    set_by: Party | None = None
    """Whose value it has. The operator owns an input that a recipe has fixed, and may change it."""


class LoopState(BaseModel):
    mode: LoopMode
    """Its own, which holds while the reactor's is automatic."""
    modes: list[LoopMode]
    """Those that it can have."""
    owner: str
    """Who may change its mode."""
    inputs: list[str]
    setpoints: list[str]


class SetpointReply(BaseModel):
    value: float
    unit: str
    min: float | None
    max: float | None
    owner: str
    waiting: bool
    """Whether its transition and schedule stand still, because the operator has taken its loop out of automatic."""
    scheduled: bool
    """Whether the schedule still has it."""
    followed: str
    """Its own name, or that of the set point of which it is a multiple, and which the loops follow."""


class CurrentRun(BaseModel):
    name: str
    started: datetime
    elapsed_h: float
    step: str


class ReactorReply(BaseModel):
    name: str
    description: str
    simulated: bool
    speed: float
    mode: Mode
    stops: int
    """How often it has been stopped since the service started."""
    run: CurrentRun | None
    recipe: CurrentRecipe | None
    start_recipe: str | None
    signals: dict[str, SignalReply]
    measurements: list[str]
    key_estimates: list[str]
    inputs: dict[str, InputReply]
    loops: dict[str, LoopState]
    """Those that have a controller."""
    setpoints: dict[str, SetpointReply]
    unsteered: list[str]
    """The set points whose loops are off or in manual mode."""
    inventory: InventoryReply
    transitions: list[TransitionReply]
    alarms: list[AlarmReply]
    warnings: list[str]
    unconfirmed: dict[str, str] = {}
    """The cause for each output whose device has not confirmed what is wanted of it, or not yet."""
    kept: list[str] = []
    """The outputs with `safe = "keep"`, which a stop leaves as they are."""


def transition_reply(reactor: Reactor, signal: str, transition: Transition) -> TransitionReply:
    time_h = reactor.station.setpoints.time_h(reactor.station.clock.now())
    return TransitionReply(
        signal=signal,
        origin=transition.origin,
        target=transition.target,
        duration_h=transition.duration_h,
        elapsed_h=time_h - transition.start_h,
    )


def reactor_reply(reactor: Reactor) -> ReactorReply:
    station = reactor.station
    signals = {
        name: SignalReply(
            value=value if math.isfinite(value) else None,
            unit=unit,
            quality=quality,
            time=_at(time) if time else None,
            kind=kind,
        )
        for name, (value, unit, quality, time, kind) in live_signals(reactor).items()
    }
    held, opened = (reactor.manual_values, reactor.modes.open_inputs()) if reactor.run else ({}, [])
    inputs = {
        name: InputReply(
            min=each.limits.low,
            max=each.limits.high,
            owner=str(owner) if (owner := station.gate.owners.get(name)) and not owner.is_off else None,
            set_by=reactor.commands.setter_of_input(name),
            held=held.get(name),
            interlocked=station.gate.is_held(name),
            resumes_at=station.gate.resumes_at(name),
        )
        for name, each in reactor.plan.actuation.inputs.items()
    }
    return ReactorReply(
        name=reactor.plan.name,
        description=reactor.plan.description,
        simulated=station.observer is not None,
        speed=station.clock.speed,
        mode=reactor.mode,
        stops=reactor.stops,
        run=_current_run(reactor),
        recipe=current_recipe(reactor.sequencer, reactor.mode),
        start_recipe=reactor.plan.recipe.name if reactor.plan.recipe else None,
        signals=signals,
        measurements=list(reactor.plan.measurements),
        key_estimates=reactor.plan.key_estimates,
        inputs=inputs,
        loops={loop.name: _loop_state(reactor, loop) for loop in reactor.loops if loop.transfer},
        setpoints={name: _setpoint_reply(reactor, name) for name in reactor.plan.schedule.references},
        unsteered=[each for each in reactor.plan.schedule.references if reactor.plan.is_unsteered(each, opened)],
        inventory=inventory_reply(station.inventory),
        warnings=list(reactor.warnings),
        unconfirmed=reactor.devices.failing(),
        kept=reactor.plan.actuation.kept,
        transitions=_transitions_under_way(reactor),
        alarms=[
            AlarmReply(id=each.id, message=each.message, since=_at(each.since), priority=each.priority)
            for each in station.alarms.active.values()
        ],
    )


async def reply_once_written(reactor: Reactor) -> ReactorReply:
    """Wait a few seconds at most for the devices."""
    unconfirmed = await reactor.devices.unconfirmed()
    return reactor_reply(reactor).model_copy(update={"unconfirmed": unconfirmed})


def _loop_state(reactor: Reactor, loop: ControlLoop) -> LoopState:
    has_cascade = bool(reactor.plan.loops[loop.name].outer_loops)
    return LoopState(
        mode=loop.mode,
        modes=[each for each in LoopMode if has_cascade or each is not LoopMode.CASCADE],
        owner=str(reactor.commands.owner_of_mode(loop)),
        inputs=list(loop.inputs),
        setpoints=list(reactor.station.setpoints.controllers[loop.name].setpoints),
    )


def _setpoint_reply(reactor: Reactor, name: str) -> SetpointReply:
    setpoints, limits = reactor.station.setpoints, reactor.plan.schedule.limits[name]
    return SetpointReply(
        value=setpoints.value(name, reactor.station.clock.now()),
        unit=limits.unit,
        min=limits.low.finite,
        max=limits.high.finite,
        owner=str(reactor.commands.owner_of_setpoint(name)),
        waiting=setpoints.is_waiting(name),
        scheduled=setpoints.followed(name) in setpoints.scheduled,
        followed=setpoints.followed(name),
    )


def _current_run(reactor: Reactor) -> CurrentRun | None:
    if (run := reactor.run) is None:
        return None
    elapsed_h = max(0.0, reactor.station.clock.now() - run.origin) / 3600
    step = reactor.station.setpoints.step
    return CurrentRun(name=run.name, started=_at(run.started_ms / 1000), elapsed_h=elapsed_h, step=step)


def _transitions_under_way(reactor: Reactor) -> list[TransitionReply]:
    setpoints = reactor.station.setpoints
    time_h = setpoints.time_h(reactor.station.clock.now())
    return [transition_reply(reactor, *move) for move in setpoints.under_way(time_h)] if reactor.run else []


def _at(utc: float) -> datetime:
    return datetime.fromtimestamp(utc, UTC)
