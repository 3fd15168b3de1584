"""A reactor as it is now."""

from controller_service.core.signals import stale_after
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.signal_table import Signal


def live_signals(reactor: Reactor) -> dict[str, Signal]:
    """Return the table of signals, without those of a controller that another stands in for."""
    unreported = {name for loop in reactor.loops for name in loop.unreported}
    return {name: row for name, row in reactor.station.signals.snapshot().items() if name not in unreported}


def late_loops(reactor: Reactor) -> list[str]:
    """Return the loops that are not keeping their cycle."""
    clock = reactor.station.clock
    return [
        loop.name
        for loop in reactor.loops
        if clock.now() - loop.completed_at > stale_after(loop.cycles.period, clock.speed)
    ]
