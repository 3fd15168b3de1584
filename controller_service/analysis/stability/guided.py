"""Where to start Newton's method for a large model that can guess its own steady state."""

from collections.abc import Iterator

import numpy as np

from controller_service.analysis.stability.system import System
from process_models.model import Model, defaults
from process_models.symbolic import Array, pack, slices

_ROUNDS = 12
_RELAXATION = 0.3  # of the way toward the inputs that the laws ask for


def guided_scale(system: System) -> Array | None:
    """Return a typical size for each entry of the state, or None if the model offers no guesses."""
    model = system.setup.model
    guess = model.steady_guess(defaults(model.parameters), defaults(model.inputs))
    if guess is None:
        return None
    return pack({name: np.abs(value).max() or 1.0 for name, value in guess.items()}, model.states)


def productive_guesses(system: System) -> Iterator[Array]:
    """The model guesses for held inputs. In closed loop they are moved, guess by guess, toward what the laws give."""
    setup, model = system.setup, system.setup.model
    inputs = {each.name: setup.initial[each.name] for each in model.inputs}
    for _ in range(_ROUNDS if setup.laws else 1):
        if (guess := model.steady_guess(setup.parameters, inputs)) is None:
            wanted = defaults(model.inputs)
        else:
            yield (point := pack(guess, model.states))
            wanted = system.values(point)
        inputs = {name: value + _RELAXATION * (wanted[name] - value) for name, value in inputs.items()}


def without_cells(system: System) -> Array:
    """Return the start with every distribution emptied, which leads to washout."""
    point = system.start.copy()
    for place in _profiles(system.setup.model):
        point[place] = 0.0
    return point


def has_cells(model: Model, point: Array) -> bool:
    """Return whether every distribution holds something. Its bounds cannot tell, since it may dip below zero."""
    return all(point[place].sum() > 0 for place in _profiles(model))


def _profiles(model: Model) -> list[slice]:
    places = slices(model.states)
    return [places[each.name] for each in model.states if each.size > 1]
