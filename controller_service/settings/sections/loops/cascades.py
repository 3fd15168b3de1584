"""Cascades: loops whose input is the set point of another."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from controller_service.core.key_errors import at_key, look_up
from controller_service.core.modes import LoopMode
from controller_service.core.signals import SETPOINT, setpoint_in
from controller_service.loop_spec import Limits
from controller_service.settings.sections.actuation.plan import InputPlan
from controller_service.settings.sections.loops.plan import LoopPlan, followers
from controller_service.settings.sections.setpoints import SetpointLimits, read_setpoint
from drivers.units import parse_quantity


def setpoints_as_inputs(
    loop: str,
    controller: Mapping[str, object],
    setpoints: Mapping[str, object],
    units: Mapping[str, str],
    limits_of: Callable[[str, str], SetpointLimits],
) -> dict[str, InputPlan]:
    """Return each "setpoint.X" that a controller's table names, since only the controller knows what its keys mean."""
    inputs = {}
    for name in _texts({key: each for key, each in controller.items() if key != "measurement"}):
        if signal := setpoint_in(name):
            with at_key("loops", loop, "controller"):
                if name not in units:
                    look_up(signal, setpoints, "key in [setpoints] for")
                    look_up(signal, units, "signal")
            limits = limits_of(signal, units[name])
            start = parse_quantity(read_setpoint(setpoints[signal]).value, limits.unit)
            inputs[name] = InputPlan(limits.unit, Limits(limits.low.value, limits.high.value), math.inf, start, start)
    return inputs


def _texts(written: object) -> Iterator[str]:
    if isinstance(written, str):
        yield written
    elif isinstance(written, Mapping | list):
        for each in written.values() if isinstance(written, Mapping) else written:
            yield from _texts(each)


def with_cascades(loops: Mapping[str, LoopPlan], modes: Mapping[str, LoopMode | None]) -> dict[str, LoopPlan]:
    """Return the loops, each with its outer loops and the mode in which it starts."""
    writers = {signal: name for name, loop in loops.items() for each in loop.inputs if (signal := setpoint_in(each))}
    for signal in sorted(writers.keys() - followers(loops).keys()):
        with at_key("loops", writers[signal], "controller"):
            raise ValueError(f"no loop follows the set point of {signal}; add one whose measurement is '{signal}'")
    joined = {}
    for name, loop in loops.items():
        followed = loop.controller.setpoints if loop.controller else ()
        loop = replace(loop, outer_loops=tuple(dict.fromkeys(writers[each] for each in followed if each in writers)))
        with at_key("loops", name, "mode"):
            joined[name] = replace(loop, mode=_start_mode(loop, modes[name]))
    try:
        running_order(joined)
    except CycleError as error:
        with at_key("loops", error.args[1][0], "controller"):
            circle = " -> ".join(error.args[1])
            raise ValueError(f"a loop cannot write its own set point, but these form a circle: {circle}") from None
    return joined


def _start_mode(loop: LoopPlan, written: LoopMode | None) -> LoopMode:
    if written and not loop.controller:
        raise ValueError("only a loop with a controller has a mode; remove this key")
    if written is LoopMode.CASCADE and not loop.outer_loops:
        raise ValueError(f'no loop writes a set point of this one; give another input = "{SETPOINT}NAME"')
    return written or loop.closed_mode


def running_order(loops: Mapping[str, LoopPlan]) -> list[str]:
    """Return outer loops before inner ones. Among equals, one whose signals others use is first, then the faster."""

    def rank(name: str) -> tuple[bool, float, int]:
        is_used = any(loops[name].signals.keys() & each.needs for other, each in loops.items() if other != name)
        return not is_used, loops[name].period, list(loops).index(name)

    sorter, order = TopologicalSorter({name: loop.outer_loops for name, loop in loops.items()}), []
    sorter.prepare()
    while ready := sorted(sorter.get_ready(), key=rank):
        order += ready
        sorter.done(*ready)
    return order
