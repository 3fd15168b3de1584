"""How a reactor's outputs are plumbed, for the console's diagram and its confirmations."""

from typing import Literal

from pydantic import BaseModel

from controller_service.settings.plan import ReactorPlan
from process_models.equipment.delivery import OutputRole

Role = Literal["inflow", "outflow", "gas", "other"]


class OutputReply(BaseModel):
    role: Role
    bottle: str | None
    """That it draws from or fills."""
    safe: float | None
    """Null for "keep"."""
    highest: float
    """The most that the limits of its inputs can ask of it."""


def outputs_reply(plan: ReactorPlan) -> dict[str, OutputReply]:
    bottles = {output: name for name, bottle in plan.safeguards.bottles.items() for output in bottle.outputs}
    return {
        name: OutputReply(
            role=_symbol(output.role),
            bottle=bottles.get(name),
            safe=None if output.is_kept else output.safe,
            highest=output.demand.high,
        )
        for delivery in plan.actuation.deliveries
        for name in delivery.outputs
        for output in [plan.actuation.outputs[name]]
    }


def _symbol(role: OutputRole) -> Role:
    if role.is_liquid:
        return "inflow" if role.is_inflow else "outflow"
    return "gas" if role.is_gas else "other"
