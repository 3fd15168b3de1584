"""What the console needs beyond one reactor's routes."""

import asyncio
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from controller_service.key_errors import look_up
from controller_service.web.alarm_routes import AlarmsReply, list_alarms
from controller_service.web.errors import refusals
from controller_service.web.layout import OutputReply, outputs_reply
from controller_service.web.replies import ReactorReply, reactor_reply
from controller_service.web.service import NamedReactor, TheService, User

router = APIRouter(prefix="/api/v1", tags=["reactors"])


class OverviewEntry(ReactorReply):
    outputs: dict[str, OutputReply]
    alarm_list: AlarmsReply


class OverviewReply(BaseModel):
    time: datetime
    """On the service's clock, which runs fast in a demo."""
    reactors: list[OverviewEntry]


class StopAllReply(BaseModel):
    unconfirmed: dict[str, dict[str, str]]
    """For each reactor, the cause for each output whose device did not confirm."""


@router.get("/overview")
async def read_overview(service: TheService) -> OverviewReply:
    """Every reactor's reply, with its outputs and its alarm list."""
    entries = []
    for reactor in service.reactors.values():
        outputs, alarms = outputs_reply(reactor.plan), await list_alarms(reactor)
        entries.append(OverviewEntry(**dict(reactor_reply(reactor)), outputs=outputs, alarm_list=alarms))
        await asyncio.sleep(0)  # so that many reactors hold up no control cycle
    return OverviewReply(time=service.now(), reactors=entries)


@router.post("/stop")
async def stop_all(service: TheService, user: User) -> StopAllReply:
    """Stop every reactor. None waits for another's device."""
    for reactor in service.reactors.values():
        reactor.stop(user)
    causes = await asyncio.gather(*(reactor.devices.unconfirmed() for reactor in service.reactors.values()))
    return StopAllReply(unconfirmed=dict(zip(service.reactors, causes, strict=True)))


@router.get("/reactors/{name}/inputs/{input_name}/preview")
async def preview_input(
    reactor: NamedReactor, input_name: str, value: Annotated[float, Query(allow_inf_nan=False)]
) -> dict[str, float]:
    """The outputs that would deliver this value, before rate limits and interlocks. It changes nothing."""
    actuation, gate = reactor.plan.actuation, reactor.station.gate
    with refusals():
        limits = look_up(input_name, actuation.inputs, "input").limits
        if limits.clip(value) != value:
            raise ValueError(f"{input_name} must be within its limits, {limits.low:g} to {limits.high:g}")
    delivery = next(each for each in actuation.deliveries if input_name in each.inputs)
    standing = gate.samples(delivery.inputs)
    inputs = {
        name: reactor.held.get(name, actuation.inputs[name].initial) if gate.is_safe(name) else standing[name].value
        for name in delivery.inputs
    }
    return delivery.to_outputs(inputs | {input_name: value})
