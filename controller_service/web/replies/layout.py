"""How a reactor's outputs are plumbed, for the console's diagram and its confirmations."""

from typing import Literal

from pydantic import BaseModel

from controller_service.settings.plan import ReactorPlan
from process_models.equipment.delivery import OutputRole

Role = Literal["inflow", "outflow", "gas", "other"]


class PlumbingReply(BaseModel):
    role: Role
    bottle: str | None
    """That it draws from or fills."""
    highest: float
    """The most that the limits of its inputs can ask of it."""


class OutputReply(PlumbingReply):
    safe: float


def outputs_reply(plan: ReactorPlan) -> dict[str, OutputReply]:
    """Return those that have a safe value."""
    outputs = plan.actuation.outputs
    names = (name for delivery in plan.actuation.deliveries for name in delivery.outputs if not outputs[name].is_kept)
    return {name: OutputReply(**dict(plumbing_of(plan, name)), safe=outputs[name].safe) for name in names}


def plumbing_of(plan: ReactorPlan, name: str) -> PlumbingReply:
    output = plan.actuation.outputs[name]
    bottle = next((bottle for bottle, each in plan.safeguards.bottles.items() if name in each.outputs), None)
    return PlumbingReply(role=_symbol(output.role), bottle=bottle, highest=output.demand.high)


def _symbol(role: OutputRole) -> Role:
    if role.is_liquid:
        return "inflow" if role.is_inflow else "outflow"
    return "gas" if role.is_gas else "other"
