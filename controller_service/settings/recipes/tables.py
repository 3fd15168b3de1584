"""The tables of a recipe's file. Whether they fit a reactor is checked when they are planned."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller_service.core.key_errors import look_up
from controller_service.core.modes import LoopMode
from controller_service.loop_spec import Quantity
from controller_service.settings.keys import Hours, Name
from drivers.settings import Settings, in_unit

MOST_PHASES = 2000  # with the repeats written out
MOST_BUILDS = 50  # phases that build a controller or estimator, which takes time and memory


def _check_text(text: str) -> str:
    if any(character < " " and character not in "\n\t" for character in text):
        raise ValueError("cannot hold control characters")
    return text.strip()


Text = Annotated[str, AfterValidator(_check_text), Field(max_length=1000)]


class PhaseTable(Settings):
    name: Annotated[Text, Field(max_length=100)] = ""
    """What the console and the report call it."""

    def _require_one(self, *keys: str) -> Self:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys[:-1])} and {keys[-1]}")
        return self


class WaitingTable(PhaseTable):
    timeout: Hours | None = None
    """The longest that it waits."""
    on_timeout: Literal["pause", "continue", "abort", "stop"] = "pause"
    """What happens then. `stop` pauses the recipe and writes the safe values."""

    @model_validator(mode="after")
    def _has_its_timeout(self) -> Self:
        if self.timeout is None and "on_timeout" in self.model_fields_set:
            raise ValueError("on_timeout needs a timeout")
        return self


class HoldTable(WaitingTable):
    """Leaves everything as it is."""

    type: Literal["hold"]
    duration: Hours | None = None
    """How long it holds."""
    residence_times: Annotated[float, Field(gt=0, strict=True)] | None = None
    """How many working volumes the feed must deliver."""

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if self.duration is not None and self.timeout is not None:
            raise ValueError("a hold with a duration needs no timeout")
        return self._require_one("duration", "residence_times")


class TransitionTable(PhaseTable):
    """Moves a set point smoothly, from where it is."""

    type: Literal["transition"]
    signal: str
    """The set point to move."""
    target: Quantity
    """Where it ends."""
    duration: Hours
    """How long it takes."""


class RampTable(PhaseTable):
    """Moves a set point, or an input with its loop in manual mode, along a straight line from where it is."""

    type: Literal["ramp"]
    signal: str | None = None
    """The set point to move."""
    input: str | None = None
    """The input to move."""
    target: Quantity
    """Where it ends."""
    duration: Hours
    """How long it takes."""

    @model_validator(mode="after")
    def _moves_one_thing(self) -> Self:
        return self._require_one("signal", "input")


class InputsTable(PhaseTable):
    """Fixes inputs, and puts the loops that move them in manual mode."""

    type: Literal["inputs"]
    values: Annotated[dict[str, Quantity], Field(min_length=1)]
    """The value of each input."""


class ControllerTable(PhaseTable):
    """Puts a loop in charge of its inputs, or in another mode."""

    type: Literal["controller"]
    loop: str
    """The name of one of the reactor's loops."""
    settings: dict[str, Any] | None = None
    """Keys that replace those of the config's controller; with another `type`, a whole controller table."""
    mode: Annotated[LoopMode, Field(strict=False)] | None = None
    """By default `cascade` if another loop writes its set point, and else `automatic`."""


class WaitUntilTable(WaitingTable):
    """Waits until a signal has met a condition for a time."""

    type: Literal["wait-until"]
    signal: str
    """The signal to watch, named as in the CSV."""
    above: Quantity = None
    """It must be above this."""
    below: Quantity = None
    """It must be below this."""
    within: Quantity = None
    """The greatest distance from the signal's set point."""
    lasting: Annotated[float, in_unit("h"), Field(ge=0)] = 0.0
    """How long the condition must hold without a break."""
    timeout: Hours
    """The longest that it waits."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.above is None and self.below is None and self.within is None:
            raise ValueError("give at least one of above, below and within")
        if self.lasting >= self.timeout:
            raise ValueError("timeout must be longer than lasting")
        return self


class PromptTable(WaitingTable):
    """Waits for the operator to confirm."""

    type: Literal["prompt"]
    message: Annotated[Text, Field(min_length=1)]
    """What the operator is asked to do."""
    culture: dict[str, Quantity] = Field(default_factory=dict)
    """For an inoculation: the model's states once it is confirmed. The estimators start again from them."""


class RepeatTable(PhaseTable):
    """Runs its own phases several times."""

    type: Literal["repeat"]
    times: Annotated[int, Field(ge=1, le=MOST_PHASES, strict=True)]
    """How often."""
    phases: Annotated[list["Phase"], Field(min_length=1)]
    """The phases that are repeated."""


_TYPES = dict.fromkeys(("hold", "transition", "ramp", "inputs", "controller", "wait-until", "prompt", "repeat"))


def _check_type(table: object) -> object:
    if not isinstance(table, dict):
        raise ValueError("should be a table")
    if "type" not in table:
        raise ValueError(f"it needs a type; choose from: {', '.join(_TYPES)}")
    look_up(str(table["type"]), _TYPES, "type of phase")
    return table


Phase = Annotated[
    HoldTable
    | TransitionTable
    | RampTable
    | InputsTable
    | ControllerTable
    | WaitUntilTable
    | PromptTable
    | RepeatTable,
    Field(discriminator="type"),
    BeforeValidator(_check_type),
]


class RecipeFile(Settings):
    """One recipe."""

    name: Name
    """What the console and the report call it."""
    description: Text = ""
    """A line about it, for people."""
    reactor: str | None = None
    """For the command line: the reactor's file, counted from this one, or an example. The console ignores it."""
    phases: Annotated[list[Phase], Field(min_length=1)]
    """They run in order."""

    @model_validator(mode="after")
    def _builds_few(self) -> Self:
        if sum(map(_builds, self.phases)) > MOST_BUILDS:
            raise ValueError(f"at most {MOST_BUILDS} phases can have `settings` or a `culture`; use a repeat")
        return self


def _builds(phase: PhaseTable) -> int:
    match phase:
        case RepeatTable():
            return sum(map(_builds, phase.phases))
        case ControllerTable():
            return phase.settings is not None
        case _:
            return isinstance(phase, PromptTable) and bool(phase.culture)
