"""Watching and operating a reactor."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from controller_service.runtime.reactor import Mode
from controller_service.web.errors import refusals
from controller_service.web.replies.curves import CurvesReply, curves_reply
from controller_service.web.replies.reactor import ReactorReply, reactor_reply, reply_once_written
from controller_service.web.requests.bodies import Body
from controller_service.web.requests.last_stop import require_no_stop_since
from controller_service.web.service import NamedReactor, TheService, User

router = APIRouter(prefix="/api/v1/reactors", tags=["reactors"])


class ReactorEntry(BaseModel):
    name: str


class ModeBody(Body):
    mode: Annotated[Mode, Field(strict=False)]


class InputBody(Body):
    value: float
    """In the input's unit."""


@router.get("")
async def list_reactors(service: TheService) -> list[ReactorEntry]:
    return [ReactorEntry(name=name) for name in service.reactors]


@router.get("/{name}")
async def read_reactor(reactor: NamedReactor) -> ReactorReply:
    return reactor_reply(reactor)


@router.get("/{name}/curves")
async def read_curves(reactor: NamedReactor) -> list[CurvesReply]:
    """Estimated profiles during a run, and planned inputs while their loop is in charge."""
    return curves_reply(reactor)


@router.post("/{name}/stop")
async def stop(reactor: NamedReactor, user: User) -> ReactorReply:
    """Latch all outputs at their safe values. `unconfirmed` has the cause for each device that did not confirm."""
    reactor.stop(user)
    return await reply_once_written(reactor)


@router.put("/{name}/mode")
async def set_mode(request: Request, reactor: NamedReactor, body: ModeBody, user: User) -> ReactorReply:
    """Change the mode without a bump. This is also how to resume after a stop. Safe waits for the devices."""
    if body.mode != Mode.SAFE:
        require_no_stop_since(request, reactor)
    with refusals():
        reactor.set_mode(body.mode, user)
    return await reply_once_written(reactor) if body.mode == Mode.SAFE else reactor_reply(reactor)


@router.put("/{name}/inputs/{input_name}")
async def set_input(reactor: NamedReactor, input_name: str, body: InputBody, user: User) -> ReactorReply:
    """Set an input by hand, and wait for the devices."""
    with refusals():
        reactor.set_input(input_name, body.value, user)
    return await reply_once_written(reactor)


@router.post("/{name}/run")
async def start_run(reactor: NamedReactor, user: User) -> ReactorReply:
    """Start a run, in automatic mode."""
    with refusals():
        reactor.start_run(user)
    return reactor_reply(reactor)


@router.delete("/{name}/run")
async def end_run(reactor: NamedReactor, user: User) -> ReactorReply:
    """Write the safe values, end the run, and wait for the devices."""
    with refusals():
        reactor.end_run(user)
    return await reply_once_written(reactor)
