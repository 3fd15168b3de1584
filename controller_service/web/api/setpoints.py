"""Changing a set point at once."""

from fastapi import APIRouter

from controller_service.web.errors import named, refusals
from controller_service.web.replies.reactor import ReactorReply, reactor_reply
from controller_service.web.requests.bodies import Body
from controller_service.web.service import NamedReactor, User

router = APIRouter(prefix="/api/v1/reactors/{name}/setpoints", tags=["reactors"])


class SetpointBody(Body):
    value: float
    """In the set point's unit."""


@router.put("/{signal}")
async def set_setpoint(reactor: NamedReactor, signal: str, body: SetpointBody, user: User) -> ReactorReply:
    """Change it at once, and end its schedule. 422 outside its limits; 409, naming the owner, if another has it."""
    named(signal, reactor.plan.schedule.references, "set point")
    with refusals():
        reactor.commands.set_setpoint(signal, body.value, user)
    return reactor_reply(reactor)
