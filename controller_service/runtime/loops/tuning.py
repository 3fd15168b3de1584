"""The operator's changes to a controller's numbers."""

import asyncio
from collections.abc import Mapping
from typing import Any

from controller_service.control.reference import Transition
from controller_service.core.failures import Refused
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.station import Station
from controller_service.settings.phases import ControllerChoice
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.loops.tunables import tunables, tuned


async def retune(station: Station, loop: ControlLoop, values: Mapping[str, float], user: str) -> None:
    """Raises ValueError, and then changes nothing."""
    run, table = station.run_log.run, loop.controller_table
    if run is None:
        raise Refused("a tuning lasts for one run, and none is under way; start one, or edit the config")
    old = tunables(table)
    changes = {key: value for key, value in values.items() if key not in old or old[key].value != value}
    if not changes:
        return
    setpoints = station.setpoints.values(station.clock.now())
    choice = await asyncio.to_thread(_choose, station.plan, loop.name, tuned(table, changes), setpoints)
    if station.run_log.run is not run or loop.controller_table is not table:
        raise Refused("the controller was changed meanwhile; look at its settings again")
    loop.change_controller(choice)
    words = ", ".join(f"{k} from {old[k].value:g} to {new:g} {old[k].unit}".rstrip() for k, new in changes.items())
    details = {"loop": loop.name, "old": {key: old[key].value for key in changes}, "new": changes}
    station.run_log.event("tuning", user, f"Tuned the loop '{loop.name}': {words}", **details)


def _choose(plan: ReactorPlan, loop: str, table: Mapping[str, Any], setpoints: Mapping[str, float]) -> ControllerChoice:
    choice = plan.choose_controller(loop, table)
    for signal in choice.controller.setpoints:
        choice.controller.check_transition(signal, Transition(setpoints[signal], setpoints[signal], 1.0))
    return choice
