"""Previewing, starting and stopping a transition."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from controller_service.web.errors import named, refusals
from controller_service.web.replies.reactor import ReactorReply, TransitionReply, reactor_reply, transition_reply
from controller_service.web.requests.bodies import Body
from controller_service.web.requests.long_work import while_connected
from controller_service.web.service import NamedReactor, TheService, User

router = APIRouter(prefix="/api/v1/reactors/{name}/transitions", tags=["reactors"])


class TransitionBody(Body):
    signal: str
    target: float
    """In the signal's unit."""
    duration_h: Annotated[float, Field(gt=0)]


class Nearest(BaseModel):
    target: float
    duration_h: float


class PreviewReply(BaseModel):
    feasible: bool
    reason: str
    nearest: Nearest | None
    origin: float
    shortest_duration_h: float | None
    medium_l: float | None
    predicted: dict[str, list[float]]
    warnings: list[str]
    assumptions: list[str]


@router.post("")
async def start_transition(reactor: NamedReactor, body: TransitionBody, user: User) -> TransitionReply:
    """Move a set point from where it is now. A refusal has the reason, and `nearest` if there is a feasible one."""
    with refusals(422):
        transition = reactor.start_transition(body.signal, body.target, body.duration_h, user)
    return transition_reply(reactor, body.signal, transition)


@router.delete("/{signal}")
async def cancel_transition(reactor: NamedReactor, signal: str, user: User) -> ReactorReply:
    """Stop a transition where it is, and end its set point's schedule. 409 if none is under way."""
    named(signal, reactor.plan.schedule.references, "set point")
    with refusals():
        reactor.commands.cancel_transition(signal, user)
    return reactor_reply(reactor)


@router.post("/preview")
async def preview_transition(
    request: Request, service: TheService, reactor: NamedReactor, body: TransitionBody
) -> PreviewReply:
    """Predict a transition from the current estimates, changing nothing. `predicted` has `time_h` from now."""
    with refusals(422):
        work = service.previewers[reactor.plan.name].preview(body.signal, body.target, body.duration_h)
        preview = await while_connected(request, work)
    nearest = preview.refusal.nearest if preview.refusal else None
    return PreviewReply(
        feasible=preview.refusal is None,
        reason=str(preview.refusal or ""),
        nearest=Nearest(target=nearest.target, duration_h=nearest.duration_h) if nearest else None,
        origin=preview.origin,
        shortest_duration_h=preview.shortest_duration_h,
        medium_l=preview.medium_l,
        predicted=dict(preview.predicted),
        warnings=list(preview.warnings),
        assumptions=list(preview.assumptions),
    )
