"""Listing, acknowledging and shelving alarms. An id goes in the body, since it may hold a file's name."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from controller_service.runtime.alarms.notifying import send_test
from controller_service.runtime.reactor import Reactor
from controller_service.settings.sections.alarms import Priority
from controller_service.web.errors import refusals
from controller_service.web.requests.bodies import Body
from controller_service.web.service import NamedReactor, User

router = APIRouter(prefix="/api/v1/reactors/{name}", tags=["alarms"])


class AlarmBody(Body):
    id: str


class ShelveBody(AlarmBody):
    duration_h: float
    reason: Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")] = ""


class ListedAlarm(BaseModel):
    id: str
    message: str
    since: datetime
    priority: Priority
    active: bool
    acknowledged: bool


class ShelfReply(BaseModel):
    id: str
    until: datetime
    user: str
    reason: str
    message: str
    """What the alarm said when it was shelved."""
    active: bool


class AlarmsReply(BaseModel):
    alarms: list[ListedAlarm]
    shelved: list[ShelfReply]
    destinations: int


@router.get("/alarms")
async def list_alarms(reactor: NamedReactor) -> AlarmsReply:
    """Those that are active or not yet acknowledged, the most urgent first; and, apart, the shelved ones."""
    return _reply(reactor)


@router.post("/alarms/acknowledge")
async def acknowledge(reactor: NamedReactor, body: AlarmBody, user: User) -> AlarmsReply:
    with refusals():
        reactor.station.alarms.acknowledge(body.id, user)
    return _reply(reactor)


@router.post("/alarms/shelve")
async def shelve(reactor: NamedReactor, body: ShelveBody, user: User) -> AlarmsReply:
    """Silence an alarm for a time."""
    with refusals():
        reactor.station.alarms.shelve(body.id, body.duration_h, user, body.reason)
    return _reply(reactor)


@router.post("/alarms/unshelve")
async def unshelve(reactor: NamedReactor, body: AlarmBody, user: User) -> AlarmsReply:
    with refusals():
        reactor.station.alarms.unshelve(body.id, user)
    return _reply(reactor)


@router.post("/notifications/test")
async def send_test_message(reactor: NamedReactor, user: User) -> dict[str, int]:
    """Send a message to each destination. 502 has the cause for each that did not take it."""
    with refusals():
        problems = await send_test(reactor.plan, user)
    reactor.station.run_log.event("notification-test", user, "Tested the notifications", problems=problems)
    if problems:
        raise HTTPException(502, "; ".join(problems))
    return {"sent": len(reactor.plan.notifications)}


def _reply(reactor: Reactor) -> AlarmsReply:
    alarms = reactor.station.alarms
    listed = [
        ListedAlarm(**vars(each) | {"since": datetime.fromtimestamp(each.since, UTC)}, active=each.id in alarms.active)
        for each in (alarms.active | alarms.returned).values()
        if each.id not in alarms.shelves
    ]
    listed.sort(key=lambda each: (not each.active, -each.priority.rank, each.since))
    shelved = [
        ShelfReply(
            **vars(each) | {"until": datetime.fromtimestamp(each.until, UTC)}, id=key, active=key in alarms.active
        )
        for key, each in alarms.shelves.items()
    ]
    return AlarmsReply(alarms=listed, shelved=shelved, destinations=len(reactor.plan.notifications))
