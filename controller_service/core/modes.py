"""The modes of a reactor and of a loop, and the owners of inputs and set points. Their names are stored."""

from enum import StrEnum
from typing import NamedTuple


class Mode(StrEnum):
    """Who sets the reactor's inputs: nobody, the operator, or each loop by its own mode."""

    SAFE = "safe"
    MANUAL = "manual"
    AUTOMATIC = "automatic"


class LoopMode(StrEnum):
    """Who sets a loop's inputs while the reactor is in automatic mode."""

    OFF = "off"
    MANUAL = "manual"
    AUTOMATIC = "automatic"
    CASCADE = "cascade"

    @property
    def is_closed(self) -> bool:
        """Whether the controller sets the inputs."""
        return self in (LoopMode.AUTOMATIC, LoopMode.CASCADE)


class Party(StrEnum):
    OPERATOR = "operator"
    RECIPE = "recipe"
    LOOP = "loop"


class Owner(NamedTuple):
    """The one who may set an input or a set point."""

    party: Party
    loop: str = ""
    is_off: bool = False  # that loop, which then keeps what it owns at its safe state

    def __str__(self) -> str:
        named = f"the loop '{self.loop}'" if self.party is Party.LOOP else f"the {self.party}"
        return named + ", which is off" * self.is_off


OPERATOR = Owner(Party.OPERATOR)
RECIPE = Owner(Party.RECIPE)
