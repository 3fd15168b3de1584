"""What the console needs beyond one reactor's routes."""

import asyncio
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from controller_service.core.key_errors import look_up
from controller_service.runtime.reactor import Reactor
from controller_service.web.api.alarms import AlarmsReply, list_alarms
from controller_service.web.errors import refusals
from controller_service.web.replies.layout import OutputReply, PlumbingReply, outputs_reply, plumbing_of
from controller_service.web.replies.reactor import ReactorReply, reactor_reply
from controller_service.web.replies.recipe import PhaseReply, phases_at_once
from controller_service.web.service import NamedReactor, TheService, User
from process_models.equipment.delivery import checked

router = APIRouter(prefix="/api/v1", tags=["reactors"])


class NextTransition(BaseModel):
    signal: str
    target: float
    duration_h: float
    after_h: float
    """In automatic mode; with no run under way, from the start of one."""


class OverviewEntry(ReactorReply):
    outputs: dict[str, OutputReply]
    kept_outputs: dict[str, PlumbingReply]
    """Those that have no safe value."""
    alarm_list: AlarmsReply
    delivered_by: dict[str, list[str]]
    """The outputs of each input."""
    scheduled: list[NextTransition]
    """The schedule's next transition of each set point."""
    on_start: list[PhaseReply]
    """The phases of `start_recipe` that act as soon as a run starts."""


class OverviewReply(BaseModel):
    time: datetime
    """On the service's clock, which runs fast in a demo."""
    reactors: list[OverviewEntry]


class StopAllReply(BaseModel):
    unconfirmed: dict[str, dict[str, str]]
    """For each reactor, the cause for each output whose device did not confirm."""
    kept: dict[str, list[str]] = {}
    """For each reactor, the outputs that are left as they are."""


@router.get("/overview")
async def read_overview(service: TheService) -> OverviewReply:
    """Every reactor's reply, with its outputs and its alarm list."""
    entries = []
    for reactor in service.reactors.values():
        entries.append(await _overview_entry(reactor))
        await asyncio.sleep(0)  # so that many reactors hold up no control cycle
    return OverviewReply(time=service.now(), reactors=entries)


@router.post("/stop")
async def stop_all(service: TheService, user: User) -> StopAllReply:
    """Stop every reactor. None waits for another's device."""
    for reactor in service.reactors.values():
        reactor.stop(user)
    causes = await asyncio.gather(*(reactor.devices.unconfirmed() for reactor in service.reactors.values()))
    kept = {name: reactor.plan.actuation.kept for name, reactor in service.reactors.items()}
    return StopAllReply(unconfirmed=dict(zip(service.reactors, causes, strict=True)), kept=kept)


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
    delivery = actuation.delivery_of(input_name)
    standing = gate.samples(delivery.inputs)
    inputs = {
        name: reactor.manual_values.get(name, actuation.inputs[name].initial)
        if gate.is_safe(name)
        else standing[name].value
        for name in delivery.inputs
    }
    with refusals():
        return checked(delivery.to_outputs, inputs | {input_name: value}, delivery.outputs)


async def _overview_entry(reactor: Reactor) -> OverviewEntry:
    plan = reactor.plan
    return OverviewEntry(
        **dict(reactor_reply(reactor)),
        outputs=outputs_reply(plan),
        kept_outputs={name: plumbing_of(plan, name) for name in plan.actuation.kept},
        alarm_list=await list_alarms(reactor),
        delivered_by={name: list(each.outputs) for each in plan.actuation.deliveries for name in each.inputs},
        scheduled=_next_transitions(reactor),
        on_start=phases_at_once(plan.recipe, 0) if plan.recipe else [],
    )


def _next_transitions(reactor: Reactor) -> list[NextTransition]:
    setpoints, found = reactor.station.setpoints, []
    time_h = setpoints.time_h(reactor.station.clock.now())
    for signal, reference in setpoints.references.items():
        if move := next((each for each in reference.transitions if each.start_h > time_h or not reactor.run), None):
            after_h = move.start_h - time_h
            found.append(NextTransition(signal=signal, target=move.target, duration_h=move.duration_h, after_h=after_h))
    return found
