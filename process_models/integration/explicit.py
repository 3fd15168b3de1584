"""A model's own Runge-Kutta steps, and a cheap test of whether they can be trusted."""

import math
import sys
from collections.abc import Iterable, Sequence
from functools import reduce

import casadi

from process_models.model import Expression, Model, Symbols, Variable, defaults
from process_models.symbolic import bounds, declare, stack

_TOLERANCE = 1e-4  # of one step's third-order error estimate, relative to the state
_LONGEST_STEP = 1.0  # in time constants. Runge-Kutta is stable up to 2.8, but its slopes are 2 % off at 1


def knows_its_step(model: Model) -> bool:
    """Tell whether the model says which steps are stable, as one on a fine grid does."""
    at = {**defaults(model.parameters + model.inputs), **declare("state", model.states)[1]}
    return model.stable_step_h(at) is not None


def steps_itself(model: Model) -> bool:
    """Tell whether the model answers for its own steps, which are then neither tested nor replaced."""
    return not model.states or type(model).advance is not Model.advance or knows_its_step(model)


def checked_steps(model: Model, at: Symbols, hours: Expression, steps: int) -> tuple[Symbols, Expression]:
    """Return `model.advance_in_steps(at, hours, steps)`, and a doubt: they are good only if `doubt <= 1`.

    The doubt is above 1, or NaN, if a step is inaccurate, is longer than the fastest time constant, or takes a state
    out of its range. It does not depend on units. `at` may hold any SX expressions. Build the function with `cse`.
    """
    if steps_itself(model):
        return model.advance_in_steps(at, hours, steps), casadi.SX(0)
    step_h, doubts = hours / steps, []
    for _ in range(steps):
        after = {**at, **model.advance(at, step_h)}
        doubts += [_step_error(model, at, after, step_h), step_h * fastest_rate(model, at) / _LONGEST_STEP]
        at = after
    return at, largest(doubts)


def fastest_rate(model: Model, at: Symbols) -> Expression:
    """Return about the largest magnitude of an eigenvalue of the rates' Jacobian, in 1/h.

    It is Gershgorin's bound with each pair of opposite entries replaced by its geometric mean, so units cancel.
    """
    state, states = declare("state", model.states)
    jacobian = casadi.jacobian(stack(model.rates({**at, **states}), model.states), state)
    diagonal = casadi.diag(casadi.diag(jacobian))
    coupling = casadi.sparsify(jacobian - diagonal)
    rows = casadi.sum2(casadi.fabs(diagonal) + casadi.sqrt(casadi.fabs(coupling * coupling.T)))
    return casadi.substitute(casadi.densify(casadi.mmax(rows)), state, stack(at, model.states))


def largest(values: Iterable[Expression]) -> Expression:
    """Return the largest of these non-negative numbers, or NaN if one is not finite: `fmax` alone would drop that."""
    entries = [casadi.SX(each) for each in values]
    return casadi.if_else(sum(entries) <= sys.float_info.max, reduce(casadi.fmax, entries), math.nan)


def clipped(vector: Expression, variables: Sequence[Variable]) -> Expression:
    """Return the vector within the variables' ranges. NaN stays NaN, and the slope at a bound is 1."""
    entries = []
    for entry, low, high in zip(casadi.vertsplit(vector), *bounds(variables), strict=True):
        entry = casadi.if_else(entry < low, low, entry) if math.isfinite(low) else entry
        entries.append(casadi.if_else(entry > high, high, entry) if math.isfinite(high) else entry)
    return casadi.vertcat(*entries)


def _step_error(model: Model, at: Symbols, after: Symbols, hours: Expression) -> Expression:
    """Compare the last stage's slope with that at the end, which the next step needs anyway."""
    stage = at
    for fraction in (0.5, 0.5, 1.0):
        stage = {**at, **{name: at[name] + fraction * hours * slope for name, slope in model.rates(stage).items()}}
    start, end, last, final = (stack(each, model.states) for each in (at, after, *map(model.rates, (stage, after))))
    # Beyond its pole Monod's law is smooth again, so a step across it shows only in the range.
    errors = casadi.fabs(hours / 6 * (last - final)) + casadi.fabs(end - clipped(end, model.states))
    sizes = casadi.fmax(casadi.fabs(start), casadi.fabs(end)) + sys.float_info.min
    return largest(casadi.vertsplit(errors / sizes)) / _TOLERANCE
