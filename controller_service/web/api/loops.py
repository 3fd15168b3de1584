"""The loops during a run: their numbers, and putting one back in charge."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from controller_service.core.key_errors import look_up
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.tuning import retune
from controller_service.settings.sections.controller_change import tunables
from controller_service.web.errors import refusals
from controller_service.web.requests.bodies import Body
from controller_service.web.service import NamedReactor, User

router = APIRouter(prefix="/api/v1/reactors/{name}/loops", tags=["reactors"])


class TuningBody(Body):
    settings: dict[str, float]
    """Each in the unit in which it is listed."""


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


@router.get("")
async def list_loops(reactor: NamedReactor) -> list[LoopReply]:
    """`configured` is null for a setting that a recipe has brought."""
    return [
        LoopReply(
            name=loop.name,
            period_s=loop.ticker.period,
            inputs=list(loop.inputs),
            in_charge=loop.is_automatic,
            controller=_controller_reply(reactor, loop) if loop.transfer else None,
        )
        for loop in reactor.loops
    ]


@router.put("/{loop}/tuning")
async def tune(reactor: NamedReactor, loop: str, body: TuningBody, user: User) -> list[LoopReply]:
    """Change settings without a bump, until the run ends."""
    with refusals():
        await retune(reactor, _steering_loop(reactor, loop), body.settings, user)
    return await list_loops(reactor)


@router.post("/{loop}/engage")
async def engage(reactor: NamedReactor, loop: str, user: User) -> list[LoopReply]:
    """Put a loop back in charge that a recipe has turned off, without a bump."""
    with refusals():
        reactor.engage(_steering_loop(reactor, loop), user)
    return await list_loops(reactor)


def _steering_loop(reactor: Reactor, name: str) -> ControlLoop:
    try:
        return look_up(name, {each.name: each for each in reactor.loops if each.transfer}, "loop with a controller")
    except ValueError as error:
        raise HTTPException(404, str(error)) from error


def _controller_reply(reactor: Reactor, loop: ControlLoop) -> ControllerReply:
    table, written = loop.controller_table, reactor.plan.loops[loop.name].controller_table
    configured = tunables(written) if written["type"] == table["type"] else {}
    settings = []
    for key, (value, unit, description) in tunables(table).items():
        was = configured[key].value if key in configured and configured[key].unit == unit else None
        settings.append(SettingReply(key=key, description=description, unit=unit, value=value, configured=was))
    return ControllerReply(type=table["type"], settings=settings)
