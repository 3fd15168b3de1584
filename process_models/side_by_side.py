"""Several models of one reactor, seen as one list of variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from process_models.model import Model, Variable

T = TypeVar("T")


class SideBySide(Model):
    """Declares the variables of its parts. It has no equations of its own: each part keeps its own.

    A plain name belongs to the first part that has it. In a later part the same name is `PART.name`, except for an
    input, which all parts share. An input that is a state or output of another part follows that, and is not listed.
    """

    def __init__(self, parts: Mapping[str, Model]) -> None:
        self.parts = dict(parts)
        self._names: dict[str, dict[str, str]] = {key: {} for key in parts}
        self._parameter_names: dict[str, dict[str, str]] = {key: {} for key in parts}
        self._starts: tuple[Variable, ...] = ()
        taken: set[str] = set()
        for key, part in parts.items():
            own = [each.name for each in (*part.states, *part.outputs, *part.starts)]
            names = self._names[key] = {name: f"{key}.{name}" if name in taken else name for name in own}
            taken.update(own)
            self.states += _renamed(part.states, names)
            self.outputs += _renamed(part.outputs, names)
            self._starts += _renamed(part.starts, names)
        observed = {each.name for each in self.observables}
        inputs: dict[str, Variable] = {}
        for part in parts.values():
            for each in part.inputs:
                first = inputs.get(each.name, each)
                inputs[each.name] = replace(first, low=max(first.low, each.low), high=min(first.high, each.high))
        self.inputs = tuple(each for name, each in inputs.items() if name not in observed)
        self.followed = tuple(name for name in inputs if name in observed)
        taken.update(inputs)
        for key, part in parts.items():
            own = [each.name for each in part.parameters]
            names = {name: f"{key or 'model'}.{name}" if name in taken else name for name in own}
            self._parameter_names[key] = names
            taken.update(own)
            self.parameters += _renamed(part.parameters, names)

    @property
    def starts(self) -> tuple[Variable, ...]:
        return self._starts

    def names(self, key: str) -> dict[str, str]:
        """Return what the whole calls each of a part's variables."""
        return {each.name: each.name for each in self.parts[key].inputs} | self._names[key] | self._parameter_names[key]

    def split(self, key: str, values: Mapping[str, T]) -> dict[str, T]:
        """Return those of the whole's values that are a part's, under its own names."""
        return {own: values[name] for own, name in self.names(key).items() if name in values}


def _renamed(variables: tuple[Variable, ...], names: Mapping[str, str]) -> tuple[Variable, ...]:
    return tuple(replace(each, name=names[each.name]) for each in variables)


def side_by_side(parts: Mapping[str, Model]) -> Model:
    """Return the only model as it is, several as one, and for none the model of a reactor that has none."""
    return SideBySide(parts) if len(parts) > 1 else next(iter(parts.values()), Model())
