"""The vessel and its bottles as JSON."""

from typing import Literal

from pydantic import BaseModel

from controller_service.runtime.safety.inventory import Inventory


class VesselReply(BaseModel):
    volume_l: float
    at_most_l: float
    working_l: float
    max_l: float | None
    at_least_l: float = 0.0
    last_entry: str | None = None
    """The sample, addition or correction that can be undone."""


class BottleReply(BaseModel):
    type: Literal["medium", "waste"]
    volume_l: float
    capacity_l: float
    hours_left: float | None


class InventoryReply(BaseModel):
    vessel: VesselReply | None
    bottles: dict[str, BottleReply]
    may_be_running: list[str] = []
    """The pumps that do not answer, and are taken to run on."""


def inventory_reply(inventory: Inventory) -> InventoryReply:
    inventory.advance()
    vessel = None
    if plan := inventory.plan.vessel:
        limit = plan.limit if inventory.plan.limits_volume else None
        vessel = VesselReply(
            volume_l=inventory.volume,
            at_most_l=inventory.most,
            working_l=plan.working,
            max_l=limit,
            at_least_l=inventory.least,
            last_entry=inventory.last_entry.what if inventory.last_entry else None,
        )
    bottles = {
        name: BottleReply(
            type="waste" if each.plan.is_waste else "medium",
            volume_l=each.volume,
            capacity_l=each.plan.capacity,
            hours_left=inventory.hours_left(name),
        )
        for name, each in inventory.bottles.items()
    }
    return InventoryReply(vessel=vessel, bottles=bottles, may_be_running=inventory.may_be_running)
