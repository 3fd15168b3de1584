"""Structural controllability and observability, after Lin (1974): what the pattern of dependencies allows."""

from collections.abc import Collection
from typing import Any

import casadi
import numpy as np

from controller_service.analysis.stability.system import AnalysedSetup, rates_of
from process_models.model import Expression
from process_models.symbolic import declare, stack


def structure_of(setup: AnalysedSetup, moved: Collection[str], measured: Collection[str]) -> tuple[bool, bool]:
    """Return whether the open loop is controllable from these inputs, and observable from these measurements."""
    model = setup.model
    inputs = [each for each in model.inputs if each.name in moved]
    (state, states), (moves, moving) = declare("state", model.states), declare("inputs", inputs)
    at = {**setup.parameters, **{each.name: setup.initial[each.name] for each in model.inputs}, **states, **moving}
    rates = rates_of(model, at)
    readings = stack(model.read(at), [each for each in model.observables if each.name in measured])
    dynamics = _pattern(rates, state)
    return _spans(dynamics, _pattern(rates, moves)), _spans(dynamics.T, _pattern(readings, state).T)


def _pattern(expression: Expression, symbols: Expression) -> Any:
    pattern = np.zeros((expression.numel(), symbols.numel()), dtype=bool)
    if pattern.size:
        pattern[casadi.jacobian_sparsity(expression, symbols).get_triplet()] = True
    return pattern


def _spans(dynamics: Any, entries: Any) -> bool:
    """Every state must be reached from an entry, and no set of states may depend on fewer variables than it has."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import structural_rank

    reached = entries.any(axis=1)
    for _ in dynamics:
        reached = reached | dynamics[:, reached].any(axis=1)
    return bool(reached.all() and structural_rank(csr_matrix(np.hstack([dynamics, entries]))) == len(dynamics))
