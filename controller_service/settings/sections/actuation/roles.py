"""What a loop's inputs do to the culture, inferred from their deliveries and names."""

import re
from collections.abc import Iterator
from enum import Enum, auto

from controller_service.control.controller import Controller
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.actuation.plan import Actuation
from drivers.units import UnitError, convert
from process_models.equipment.delivery import FeedAndHarvest, GasBlend

_OXYGEN = {"oxygen", "o2", "po2", "do", "do2", "dot"}
_AERATING = re.compile(r"oxygen|o2|air(flow)?|aerat\w*|stir\w*|agitat\w*|impeller|sparg\w*")
_POURING = re.compile(r"feed\w*|pump|substrate|glucose|glycerol|methanol|medium|base|acid|antifoam")
_AMOUNTS = (("mL/s", "mL"), ("g/s", "g"), ("kW", "kJ"))


class Role(Enum):
    FEED = auto()  # of a continuous culture, which starves without it
    AERATION = auto()
    DOSING = auto()  # anything else: what it adds without feedback builds up


def roles_of(controller: Controller | None, actuation: Actuation) -> dict[str, Role]:
    """Return the role of each input that it moves."""
    if controller is None:
        return {}
    on_oxygen = any(_OXYGEN.intersection(_words(name)) for name in controller.setpoints or controller.needs)
    deliveries = {name: each for each in actuation.deliveries for name in each.inputs}
    roles = {}
    for name in controller.inputs:
        delivery, words = deliveries.get(name), _words(name)
        if isinstance(delivery, FeedAndHarvest) or name in ("dilution_rate", "feed_substrate", "bleed_ratio"):
            roles[name] = Role.FEED
        elif isinstance(delivery, GasBlend) or any(map(_AERATING.fullmatch, words)):
            roles[name] = Role.AERATION
        else:
            roles[name] = Role.AERATION if on_oxygen and not any(map(_POURING.fullmatch, words)) else Role.DOSING
    return roles


def blind_dosing_warnings(plan: ReactorPlan) -> Iterator[str]:
    """Say how much each loop could dose on a lost probe, where its `open_loop_for` lets it."""
    for loop, each in plan.loops.items():
        for name, role in roles_of(each.controller, plan.actuation).items():
            if role is Role.DOSING and name not in each.dosing and each.open_loop_for:
                limits, unit = plan.actuation.inputs[name].limits, plan.actuation.inputs[name].unit
                most = max(limits, key=abs)
                yield (
                    f"If its probe is lost, the loop '{loop}' keeps {name} at up to {f'{most:g} {unit}'.rstrip()} for "
                    f"{each.open_loop_for / 60:.3g} min{_amount(most * each.open_loop_for, unit)}. "
                    f"Remove loops.{loop}.open_loop_for, and it goes to its safe value at once."
                )


def _amount(times_seconds: float, unit: str) -> str:
    for rate, amount in _AMOUNTS:
        try:
            return f", which is {convert(times_seconds, unit, rate):.4g} {amount} without feedback"
        except UnitError:
            continue
    return ", without feedback"


def _words(name: str) -> list[str]:
    return re.split(r"[-_.]", name.lower())
