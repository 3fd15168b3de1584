"""What outputs and inputs do to the culture: as their deliveries declare, or else inferred here, and only here."""

import re
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

from controller_service.control.controller import Controller
from controller_service.settings.sections.actuation.plan import Actuation
from process_models.equipment.delivery import OutputRole

_RELEASED_KEYS = {  # of the deliveries of runs that were stored without their roles
    **dict.fromkeys(("feed", "concentrate", "diluent"), OutputRole.FEED),
    **dict.fromkeys(("air", "oxygen"), OutputRole.AERATION),
    "harvest": OutputRole.HARVEST,
}
_AIRS = {"air", "aeration", "sparge", "sparger", "oxygen", "o2"}
_GASES = {"overlay", "nitrogen", "gas", "n2", "co2"}
_OXYGEN = {"oxygen", "o2", "po2", "do", "do2", "dot"}
_AERATING = re.compile(r"oxygen|o2|air(flow)?|aerat\w*|stir\w*|agitat\w*|impeller|sparg\w*")
_POURING = re.compile(r"feed\w*|pump|substrate|glucose|glycerol|methanol|medium|base|acid|antifoam")


class InputRole(Enum):
    """What an input is to its loop, which decides what the loop does without its probe."""

    FEED = auto()  # of a continuous culture, which starves without it
    AERATION = auto()
    DOSING = auto()  # anything else: what it adds without feedback builds up


def output_roles(tables: Mapping[str, Any], declared: Mapping[str, OutputRole] | None = None) -> dict[str, OutputRole]:
    """Return each output's role: its delivery's word, or else that of `[vessel]`, of its bottle, or of its name.

    `tables` are a config's, as plain TOML. Without `declared`, the keys of the released deliveries are read.
    """
    if declared is None:
        deliveries = tables.get("delivery", ())
        declared = {each[key]: role for each in deliveries for key, role in _RELEASED_KEYS.items() if key in each}
    roles = {name: _role_by_name(name) for name in tables.get("outputs", ())}
    for bottle in tables.get("bottles", {}).values():
        role = OutputRole.ADDITION if bottle.get("type") == "medium" else OutputRole.HARVEST
        roles |= dict.fromkeys(bottle.get("outputs", ()), role)
    for key, role in (("inflows", OutputRole.ADDITION), ("outflows", OutputRole.HARVEST)):
        roles |= dict.fromkeys((tables.get("vessel") or {}).get(key, ()), role)
    return roles | {
        name: role for name, role in declared.items() if role.is_liquid or not roles.get(name, role).is_liquid
    }


def _role_by_name(name: str) -> OutputRole:
    if _AIRS.intersection(_words(name)):
        return OutputRole.AERATION
    return OutputRole.GAS if _GASES.intersection(_words(name)) else OutputRole.OTHER


def input_roles(controller: Controller | None, actuation: Actuation) -> dict[str, InputRole]:
    """Return the role of each input that it moves."""
    if controller is None:
        return {}
    on_oxygen = any(_OXYGEN.intersection(_words(name)) for name in controller.setpoints or controller.needs)
    roles = {}
    for name in controller.inputs:
        delivered = actuation.delivery_of(name).roles.values() if name in actuation.inputs else ()  # not a set point
        declared = set(map(OutputRole, delivered)) - {OutputRole.OTHER}
        words = _words(name)
        if OutputRole.FEED in declared or name in ("dilution_rate", "feed_substrate", "bleed_ratio"):
            roles[name] = InputRole.FEED
        elif declared:
            roles[name] = InputRole.AERATION if OutputRole.AERATION in declared else InputRole.DOSING
        elif any(map(_AERATING.fullmatch, words)):
            roles[name] = InputRole.AERATION
        else:
            roles[name] = (
                InputRole.AERATION if on_oxygen and not any(map(_POURING.fullmatch, words)) else InputRole.DOSING
            )
    return roles


def _words(name: str) -> list[str]:
    return re.split(r"[-_.]", name.lower())
