"""How a reactor's outputs are plumbed, for the console's diagram and its confirmations."""

import re
from itertools import product
from typing import Literal

from pydantic import BaseModel

from controller_service.settings.plan import ReactorPlan
from process_models.equipment.delivery import Delivery, GasBlend

Role = Literal["inflow", "outflow", "gas", "other"]

_GASES = {"air", "oxygen", "nitrogen", "gas", "o2", "n2", "co2"}


class OutputReply(BaseModel):
    role: Role
    bottle: str | None
    """That it draws from or fills."""
    safe: float
    highest: float
    """The most that the limits of its inputs can ask of it."""


def outputs_reply(plan: ReactorPlan) -> dict[str, OutputReply]:
    bottles = {output: name for name, bottle in plan.safeguards.bottles.items() for output in bottle.outputs}
    return {
        name: OutputReply(
            role=_role(plan, delivery, name, bottles.get(name)),
            bottle=bottles.get(name),
            safe=plan.actuation.outputs[name].safe,
            highest=highest,
        )
        for delivery in plan.actuation.deliveries
        for name, highest in _highest(plan, delivery).items()
    }


def _highest(plan: ReactorPlan, delivery: Delivery) -> dict[str, float]:
    """An output is linear in each input, so it is highest at a corner of their limits."""
    corners = product(*(plan.actuation.inputs[name].limits for name in delivery.inputs))
    asked = [delivery.to_outputs(dict(zip(delivery.inputs, corner, strict=True))) for corner in corners]
    return {name: max(each[name] for each in asked) for name in delivery.outputs}


def _role(plan: ReactorPlan, delivery: Delivery, output: str, bottle: str | None) -> Role:
    vessel = plan.safeguards.vessel
    if vessel and output in (*vessel.inflows, *vessel.outflows):
        return "inflow" if output in vessel.inflows else "outflow"
    if bottle:
        return "outflow" if plan.safeguards.bottles[bottle].is_waste else "inflow"
    # Only its name tells what an output without a delivery is; a wrong guess changes no more than a symbol.
    return "gas" if isinstance(delivery, GasBlend) or _GASES & set(re.split(r"[_-]", output.lower())) else "other"
