"""The plant of a reactor that has several models."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from process_models.model import Model
from process_models.side_by_side import SideBySide, in_every_part
from simulator.grid_plant import build_plant
from simulator.plant import Plant

_Changes: TypeAlias = Sequence[tuple[float, Mapping[str, float]]]

_LONGEST_HOLD_H = 5 / 3600  # of an input that follows another part


class Plants:
    """Each model is a plant with steps of its own, so it runs as it would alone, unless an input follows another."""

    def __init__(
        self, model: SideBySide, parameters: Mapping[str, float], initial: Mapping[str, float], changes: _Changes = ()
    ) -> None:
        self.model = model
        self.time_h = 0.0
        self.parts: dict[str, Plant] = {}
        self._places: dict[str, tuple[Plant, str]] = {}
        for key, part in model.parts.items():
            own = [(at, values) for at, change in changes if (values := model.split(key, change))]
            plant = self.parts[key] = build_plant(part, model.split(key, parameters), model.split(key, initial), own)
            self._places |= {name: (plant, own_name) for own_name, name in model.names(key).items()}
        self._hand_over()

    def replace_culture(self, states: Mapping[str, float]) -> None:
        """A part that has none of these states goes on as it was."""
        for key, plant in self.parts.items():
            if own := self.model.split(key, in_every_part(self.model, states)):
                plant.replace_culture(own)
        self._hand_over()

    def set_inputs(self, inputs: Mapping[str, float]) -> None:
        for plant in self.parts.values():
            plant.set_inputs(inputs)
        self._hand_over()

    def advance_to(self, time_h: float, slack_h: float = 0.0) -> None:
        while True:
            is_last = not self.model.followed or time_h - self.time_h <= _LONGEST_HOLD_H + slack_h
            self.time_h = time_h if is_last else self.time_h + _LONGEST_HOLD_H
            for plant in self.parts.values():
                plant.advance_to(self.time_h, slack_h)
            self._hand_over()
            if is_last:
                return

    def value(self, name: str) -> float:
        plant, own = self._places[name]
        return plant.value(own)

    def reading(self, name: str) -> float:
        plant, own = self._places[name]
        return plant.reading(own)

    def _hand_over(self) -> None:
        for name in self.model.followed:
            value = self.value(name)
            for plant in self.parts.values():
                plant.set_inputs({name: value})


def build_plants(
    model: Model, parameters: Mapping[str, float], initial: Mapping[str, float], changes: _Changes = ()
) -> Plant | Plants:
    """Return the plant of one model, or of several side by side."""
    if isinstance(model, SideBySide):
        return Plants(model, parameters, initial, changes)
    return build_plant(model, parameters, initial, changes)
