"""Telling the volume balance what was done by hand."""

from fastapi import APIRouter, HTTPException

from controller_service.core.key_errors import look_up
from controller_service.web.errors import refusals
from controller_service.web.replies.inventory import InventoryReply, inventory_reply
from controller_service.web.requests.bodies import Body
from controller_service.web.service import NamedReactor, User

router = APIRouter(prefix="/api/v1/reactors/{name}", tags=["inventory"])


class EntryBody(Body):
    confirmed: bool = False
    """Record it even if it looks like a slip or a repeat, which is otherwise refused with 409."""


class PortionBody(EntryBody):
    volume_ml: float


class VolumeBody(EntryBody):
    volume_l: float


class BottleBody(Body):
    volume_l: float | None = None
    """What it holds now. By default a medium bottle is full, and a waste bottle empty."""


@router.post("/vessel/samples")
async def take_sample(reactor: NamedReactor, body: PortionBody, user: User) -> InventoryReply:
    """Record a sample that was drawn by hand."""
    with refusals():
        reactor.station.inventory.take_sample(body.volume_ml / 1000, user, confirmed=body.confirmed)
    return inventory_reply(reactor.station.inventory)


@router.post("/vessel/additions")
async def add(reactor: NamedReactor, body: PortionBody, user: User) -> InventoryReply:
    """Record liquid that was added by hand."""
    with refusals():
        reactor.station.inventory.add(body.volume_ml / 1000, user, confirmed=body.confirmed)
    return inventory_reply(reactor.station.inventory)


@router.put("/vessel")
async def correct_volume(reactor: NamedReactor, body: VolumeBody, user: User) -> InventoryReply:
    """Replace the computed volume by one that was read off the vessel."""
    with refusals():
        reactor.station.inventory.correct_volume(body.volume_l, user, confirmed=body.confirmed)
    return inventory_reply(reactor.station.inventory)


@router.post("/vessel/undo")
async def undo(reactor: NamedReactor, user: User) -> InventoryReply:
    """Take back the last sample, addition or correction."""
    with refusals():
        reactor.station.inventory.undo(user)
    return inventory_reply(reactor.station.inventory)


@router.post("/outputs/{output}/switched-off")
async def note_switched_off(reactor: NamedReactor, output: str, user: User) -> InventoryReply:
    """Record that a pump which does not answer was switched off at the bench, so that it is not taken to run on."""
    with refusals():
        reactor.note_switched_off(output, user)
    return inventory_reply(reactor.station.inventory)


@router.put("/bottles/{bottle}")
async def renew_bottle(reactor: NamedReactor, bottle: str, body: BottleBody, user: User) -> InventoryReply:
    """Record that a bottle was refilled or emptied. Pumps that it had stopped start again."""
    inventory = reactor.station.inventory
    try:
        look_up(bottle, inventory.bottles, "bottle")
    except ValueError as error:
        raise HTTPException(404, str(error)) from error
    with refusals():
        inventory.renew_bottle(bottle, body.volume_l, user)
    return inventory_reply(inventory)
