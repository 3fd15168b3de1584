"""Influenza A in cell culture, with defective particles that multiply only beside the standard virus.

Equations and parameters: Inguva, Ganko, Dubs and Braatz, arXiv 2306.15756v1, the third case.
"""

import math
from dataclasses import replace
from functools import cache

import casadi

from process_models.model import CultureNames, Expression, Model, Symbols, Variable
from process_models.symbolic import declare, stack

_CELLS = (
    Variable("target_cells", "cells/mL", 5e6),
    Variable("defective_infected_cells", "cells/mL"),
    Variable("standard_infected_cells", "cells/mL"),
    Variable("coinfected_cells", "cells/mL"),
)
_STATES = (*_CELLS, Variable("standard_virus", "virions/mL", 1.25e5), Variable("defective_virus", "virions/mL"))
_KINETICS = (
    Variable("cell_growth_rate", "1/h", 0.027),  # mu
    Variable("infection_rate", "mL/virion/h", 2.12e-9),  # k1
    Variable("death_rate", "1/h", 7.13e-3),  # k2
    Variable("standard_release_rate", "virions/cell/h", 168.0),  # k3
    Variable("defective_release_rate", "virions/cell/h", 168.0),  # k33
    Variable("virus_decay_rate", "1/h", 0.035),  # k4
    Variable("defective_fraction", "", 1e-3, high=1.0),  # f
)
_NEGLIGIBLE = 1e-6  # per mL
_LONGEST_RESIDENCE_H = 1000.0  # stands for a tube whose flow has stopped


class Influenza(Model):
    """A stirred tank that is fed with uninfected cells. Nothing limits their growth once the virus is lost."""

    states: tuple[Variable, ...] = _STATES
    inputs = (Variable("dilution_rate", "1/h", 0.0396), Variable("feed_cells", "cells/mL", 3e6))
    parameters: tuple[Variable, ...] = _KINETICS
    outputs = (Variable("productivity", "virions/mL/h"), Variable("defective_share", "%", high=100.0))
    longest_step_h = 0.1
    culture_names = CultureNames(products=("standard_virus", "defective_virus"))

    def rates(self, at: Symbols) -> Symbols:
        feed = {"target_cells": at["feed_cells"]}
        return {
            name: rate + at["dilution_rate"] * (feed.get(name, 0) - at[name]) for name, rate in _reactions(at).items()
        }

    def derive(self, at: Symbols) -> Symbols:
        virus = at["standard_virus"] + at["defective_virus"]
        share = at["defective_virus"] / casadi.fmax(virus, 1e-9)
        return {"productivity": at["dilution_rate"] * virus, "defective_share": 100 * share}


class InfluenzaTube(Influenza):
    """Plug flow with a constant inlet, whose outlet is a batch as old as the residence time, 1 / dilution rate.

    The states are those of a small mixed sampling cell at the outlet, which is our own addition. A change of an input
    reaches it at once, where in a real tube it would take a residence time.
    """

    # Zero lies inside the range, since an outlet with no uninfected cells left is not a washout.
    states = tuple(replace(state, default=0.0, low=-_NEGLIGIBLE) for state in _STATES)
    inputs = (Variable("dilution_rate", "1/h", 0.1), Variable("feed_cells", "cells/mL", 5e6))
    parameters = (
        *_KINETICS,
        Variable("feed_virus", "virions/mL", 1.25e5),
        Variable("sampling_lag", "h", 0.05, low=1e-6),
    )
    longest_step_h = math.inf

    def rates(self, at: Symbols) -> Symbols:
        return {name: (value - at[name]) / at["sampling_lag"] for name, value in _outlet(at).items()}

    def advance(self, at: Symbols, hours: Expression) -> Symbols:
        replaced = -casadi.expm1(-hours / at["sampling_lag"])
        return {name: at[name] + replaced * (value - at[name]) for name, value in _outlet(at).items()}


def _reactions(at: Symbols) -> Symbols:
    """Return the rates in a closed vessel."""
    target, defective, standard, coinfected = (at[cells.name] for cells in _CELLS)
    by_standard, by_defective = (at["infection_rate"] * at[name] for name in ("standard_virus", "defective_virus"))
    growth, death = at["cell_growth_rate"], at["death_rate"]
    loss = at["infection_rate"] * (target + defective + standard + coinfected) + at["virus_decay_rate"]
    released = at["standard_release_rate"] * standard
    released_defective = at["defective_release_rate"] * coinfected + at["defective_fraction"] * released
    return {
        "target_cells": (growth - by_standard - by_defective) * target,
        "defective_infected_cells": by_defective * target + (growth - by_standard) * defective,
        "standard_infected_cells": by_standard * target - (by_defective + death) * standard,
        "coinfected_cells": by_standard * defective + by_defective * standard - death * coinfected,
        "standard_virus": released - loss * at["standard_virus"],
        "defective_virus": released_defective - loss * at["defective_virus"],
    }


def _outlet(at: Symbols) -> Symbols:
    inlet = {"target_cells": at["feed_cells"], "standard_virus": at["feed_virus"]}
    residence = 1 / casadi.fmax(at["dilution_rate"], 1 / _LONGEST_RESIDENCE_H)
    start = casadi.vertcat(*(inlet.get(state.name, 0) for state in _STATES))
    end = _batch()(x0=start, p=casadi.vertcat(residence, *(at[each.name] for each in _KINETICS)))["xf"]
    return {state.name: casadi.fmax(end[index], 0) for index, state in enumerate(_STATES)}


@cache
def _batch() -> casadi.Function:
    """The solver is an implicit one, because the last uninfected cells vanish within minutes."""
    (state, states), (kinetics, parameters) = declare("state", _STATES), declare("kinetics", _KINETICS)
    hours = casadi.SX.sym("hours")
    slopes = hours * stack(_reactions({**states, **parameters}), _STATES)
    problem = {"x": state, "p": casadi.vertcat(hours, kinetics), "ode": slopes}
    return casadi.integrator("batch", "cvodes", problem, 0, 1, {"reltol": 1e-8, "abstol": _NEGLIGIBLE})
