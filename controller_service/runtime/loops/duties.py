"""Shares out the recording, so that each signal is recorded by exactly one loop."""

from dataclasses import dataclass, field

from controller_service.settings.plan import ReactorPlan


@dataclass
class Duties:
    measurements: list[str] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)
    setpoints: list[str] = field(default_factory=list)
    housekeeping: bool = False  # all that belongs to no loop


def share_duties(plan: ReactorPlan) -> dict[str, Duties]:
    """A signal goes to the fastest loop that uses it, or else to the fastest of all."""
    loops = dict(sorted(plan.loops.items(), key=lambda item: item[1].period))
    fastest = next(iter(loops))
    duties = {name: Duties(housekeeping=name == fastest) for name in loops}
    controllers = {name: loop.controller for name, loop in loops.items() if loop.controller}
    for signal in plan.measurements:
        users = (name for name, loop in loops.items() if signal in loop.needs)
        duties[next(users, fastest)].measurements.append(signal)
    for delivery in plan.actuation.deliveries:
        movers = (name for name, each in controllers.items() if delivery.inputs.keys() & set(each.inputs))
        duties[next(movers, fastest)].inputs += delivery.inputs
    for signal in plan.schedule.references:
        followed = equivalent.followed if (equivalent := plan.schedule.equivalents.get(signal)) else signal
        duties[next(name for name, each in controllers.items() if followed in each.setpoints)].setpoints.append(signal)
    return duties
