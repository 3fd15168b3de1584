"""The loops during a run: their modes and their numbers."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import BaseModel, Field

from controller_service.core.modes import LoopMode
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.loops.tuning import retune
from controller_service.runtime.reactor import Reactor
from controller_service.settings.sections.loops.tunables import tunables
from controller_service.web.errors import named, refusals
from controller_service.web.replies.reactor import ReactorReply, reactor_reply, reply_once_written
from controller_service.web.requests.bodies import Body
from controller_service.web.service import NamedReactor, User

router = APIRouter(prefix="/api/v1/reactors/{name}/loops", tags=["reactors"])


class TuningBody(Body):
    settings: dict[str, float]
    """Each in the unit in which it is listed."""


class LoopModeBody(Body):
    mode: Annotated[LoopMode, Field(strict=False)]


class SettingReply(BaseModel):
    key: str
    description: str
    unit: str
    value: float
    configured: float | None


class ControllerReply(BaseModel):
    type: str
    settings: list[SettingReply]


class LoopReply(BaseModel):
    name: str
    period_s: float
    inputs: list[str]
    in_charge: bool
    controller: ControllerReply | None
    mode: LoopMode | None = None
    """Its own, whatever the reactor's. A loop that only estimates has none."""


@router.get("")
async def list_loops(reactor: NamedReactor) -> list[LoopReply]:
    """`configured` is null for a setting that a recipe has brought."""
    return [
        LoopReply(
            name=loop.name,
            period_s=loop.cycles.period,
            inputs=list(loop.inputs),
            in_charge=loop.is_automatic,
            controller=_controller_reply(reactor, loop) if loop.transfer else None,
            mode=loop.mode if loop.transfer else None,
        )
        for loop in reactor.loops
    ]


@router.put("/{loop}/mode")
async def set_loop_mode(reactor: NamedReactor, loop: str, body: LoopModeBody, user: User) -> ReactorReply:
    """Change one loop's mode without a bump, until the run ends. Off waits for the devices."""
    with refusals():
        reactor.commands.set_loop_mode(_steering_loop(reactor, loop), body.mode, user)
    return await reply_once_written(reactor) if body.mode is LoopMode.OFF else reactor_reply(reactor)


@router.put("/{loop}/tuning")
async def tune(reactor: NamedReactor, loop: str, body: TuningBody, user: User) -> list[LoopReply]:
    """Change settings without a bump, until the run ends."""
    with refusals():
        await retune(reactor.station, _steering_loop(reactor, loop), body.settings, user)
    return await list_loops(reactor)


@router.post("/{loop}/engage")
async def engage(reactor: NamedReactor, loop: str, user: User) -> list[LoopReply]:
    """Put a loop back in charge without a bump: in cascade mode if it has one, and else in automatic."""
    with refusals():
        reactor.commands.engage(_steering_loop(reactor, loop), user)
    return await list_loops(reactor)


def _steering_loop(reactor: Reactor, name: str) -> ControlLoop:
    return named(name, {each.name: each for each in reactor.loops if each.transfer}, "loop with a controller")


def _controller_reply(reactor: Reactor, loop: ControlLoop) -> ControllerReply:
    table, written = loop.controller_table, reactor.plan.loops[loop.name].controller_table
    configured = tunables(written) if written["type"] == table["type"] else {}
    settings = []
    for key, (value, unit, description) in tunables(table).items():
        was = configured[key].value if key in configured and configured[key].unit == unit else None
        settings.append(SettingReply(key=key, description=description, unit=unit, value=value, configured=was))
    return ControllerReply(type=table["type"], settings=settings)
