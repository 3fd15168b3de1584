"""Who sets each input: nobody, the operator, or a loop."""

from collections.abc import Mapping, Sequence
from enum import StrEnum

from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.safety.gate import OPERATOR
from controller_service.runtime.station import Station


class Mode(StrEnum):
    """Who sets the inputs: nobody, the operator, or the loops."""

    SAFE = "safe"
    MANUAL = "manual"
    AUTOMATIC = "automatic"


class LoopModes:
    """A loop has all of its inputs or none."""

    def __init__(self, station: Station, loops: Sequence[ControlLoop]) -> None:
        self.mode = Mode.SAFE
        self.manual_values: dict[str, float] = {}  # the inputs that no loop moves in automatic mode
        self._station = station
        self._loops = loops

    def begin_run(self, hold: Mapping[str, float]) -> None:
        looped = {name for loop in self._loops if not hold.keys() & loop.inputs for name in loop.inputs}
        inputs = self._station.plan.actuation.inputs
        self.manual_values = {name: hold.get(name, each.initial) for name, each in inputs.items() if name not in looped}

    def enter(self, mode: Mode, *, halted: bool = False) -> None:
        """`halted` says that safe mode is what a person asked for."""
        self.mode, gate = mode, self._station.gate
        owners = {} if mode == Mode.SAFE else dict.fromkeys(self._station.plan.actuation.inputs, OPERATOR)
        if mode == Mode.AUTOMATIC:
            owners |= {
                name: loop.owner for loop in self._loops for name in loop.inputs if name not in self.manual_values
            }
        gate.assign(owners, halted=halted)
        if mode == Mode.AUTOMATIC:
            gate.request(OPERATOR, self.manual_values)
        else:
            for loop in self._loops:
                loop.disengage()

    def value_of(self, name: str) -> float:
        """Return what an input is held at, or else where it stands, or would but for an interlock."""
        gate = self._station.gate
        if name in self.manual_values:
            return self.manual_values[name]
        target = gate.target(name) if gate.is_held(name) else None
        return gate.samples([name])[name].value if target is None else target

    def hold(self, values: Mapping[str, float]) -> None:
        """In automatic mode, fix these inputs. The other inputs of their loops stay where they are."""
        stopped = [loop for loop in self._loops if loop.is_automatic and values.keys() & loop.inputs]
        self.manual_values |= {name: self.value_of(name) for loop in stopped for name in loop.inputs} | dict(values)
        self.enter(self.mode)
        for loop in stopped:
            loop.disengage()
            self._record(f"The loop '{loop.name}' is off")

    def release(self, loop: ControlLoop, user: str = SERVICE) -> None:
        """In automatic mode, give a loop its inputs. It takes over from where they are."""
        if not loop.is_automatic:
            self.manual_values = {name: value for name, value in self.manual_values.items() if name not in loop.inputs}
            self.enter(self.mode)
            loop.disengage()
            self._record(f"The loop '{loop.name}' is in charge", user)

    def _record(self, message: str, user: str = SERVICE) -> None:
        self._station.run_log.event("held", user, message, held=dict(self.manual_values))
