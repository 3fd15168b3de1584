"""Several models of one reactor, seen as one list of variables."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TypeVar

from process_models.model import Model, Variable

T = TypeVar("T")


def in_full(part: str, name: str) -> str:
    """Return the name that says which model's variable it is. The part "" is the table `[model]`."""
    return f"{part or 'model'}.{name}"


class SideBySide(Model):
    """Declares the variables of its parts. It has no equations of its own: each part keeps its own.

    A plain name belongs to the part that `owners` gives, or else to the first that has it; in any other part it is
    written in full. Inputs are shared. One that is a state or output of another part follows that, and is not listed.
    """

    def __init__(self, parts: Mapping[str, Model], owners: Mapping[str, str] = MappingProxyType({})) -> None:
        self.parts = dict(parts)
        inputs: dict[str, Variable] = {}
        for each in (each for part in parts.values() for each in part.inputs):
            first = inputs.get(each.name, each)
            inputs[each.name] = replace(first, low=max(first.low, each.low), high=min(first.high, each.high))
        self._names = {key: {each.name: each.name for each in part.inputs} for key, part in parts.items()}
        owners = dict(owners)
        for key, part in parts.items():
            for each in (*part.states, *part.outputs, *part.starts):
                is_plain = owners.setdefault(each.name, key) == key
                self._names[key][each.name] = each.name if is_plain else in_full(key, each.name)
        for key, part in parts.items():
            for each in part.parameters:
                is_plain = each.name not in inputs and owners.setdefault(each.name, key) == key
                self._names[key][each.name] = each.name if is_plain else in_full(key, each.name)
        self.states, self.outputs, self.parameters = map(self._joined, ("states", "outputs", "parameters"))
        observed = {each.name for each in self.observables}
        self.inputs = tuple(each for name, each in inputs.items() if name not in observed)
        self.followed = tuple(name for name in inputs if name in observed)

    @property
    def starts(self) -> tuple[Variable, ...]:
        return self._joined("starts")

    @property
    def aliases(self) -> dict[str, str]:
        """The name that each variable has here, by its name in full."""
        return {in_full(key, own): name for key, names in self._names.items() for own, name in names.items()}

    def names(self, key: str) -> dict[str, str]:
        """Return the name that each of a part's variables has here, but for the inputs that follow another part."""
        followed = {each.name for each in self.parts[key].inputs}.intersection(self.followed)
        return {own: name for own, name in self._names[key].items() if own not in followed}

    def split(self, key: str, values: Mapping[str, T]) -> dict[str, T]:
        """Return those of the values that are a part's, under its own names."""
        return {own: values[name] for own, name in self.names(key).items() if name in values}

    def _joined(self, kind: str) -> tuple[Variable, ...]:
        return tuple(
            replace(each, name=self._names[key][each.name])
            for key, part in self.parts.items()
            for each in getattr(part, kind)
        )


def side_by_side(parts: Mapping[str, Model]) -> Model:
    """Return the only model as it is, several as one, and for none the model of a reactor that has none."""
    return SideBySide(parts) if len(parts) > 1 else next(iter(parts.values()), Model())


def in_every_part(model: Model, starts: Mapping[str, T]) -> dict[str, T]:
    """Return the start values, with each that has a plain name also given to the other parts that have that state."""
    plain = {each.name: each.name.partition(".")[2] for each in model.starts}
    return {name: starts[own] for name, own in plain.items() if own in starts} | dict(starts)
