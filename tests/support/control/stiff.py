"""A Monod fed-batch as a plug-in would state it, and SciPy's solution of the same equations."""

import casadi
import numpy as np
from scipy.integrate import solve_ivp

from controller_service.control.controller import Cycle
from controller_service.control.reference import Reference
from controller_service.loop_spec import Limits, LoopSpec
from process_models.model import Model, Variable


class FedBatch(Model):
    """Above a growth rate of 0.3 1/h it makes acetate."""

    states = (
        Variable("biomass", "g/L", 1.0),
        Variable("glucose", "g/L", 5.0),
        Variable("acetate", "g/L"),
        Variable("volume", "L", 1.0),
    )
    inputs = (Variable("feed_flow", "L/h"),)
    parameters = (Variable("half_saturation", "g/L", 0.005),)
    outputs = (Variable("growth_rate", "1/h"),)

    def derive(self, at):
        return {"growth_rate": 0.6 * at["glucose"] / (at["half_saturation"] + at["glucose"])}

    def rates(self, at):
        growth, dilution = self.derive(at)["growth_rate"], at["feed_flow"] / at["volume"]
        return {
            "biomass": (growth - dilution) * at["biomass"],
            "glucose": dilution * (500 - at["glucose"]) - growth * at["biomass"] / 0.5,
            "acetate": casadi.fmax(growth - 0.3, 0) * at["biomass"] - dilution * at["acetate"],
            "volume": at["feed_flow"],
        }


class Runaway(FedBatch):
    """Any acetate grows without bound in a finite time."""

    def rates(self, at):
        return {**super().rates(at), "acetate": 1000 * at["acetate"] ** 2}


class Culture:
    """A controller of `feed_flow` that sees the true states of a culture solved by LSODA."""

    def __init__(self, settings, period_h=1 / 60, half_saturation=0.005, model=None, **initial):
        model, self.parameters = model or FedBatch(), {"half_saturation": half_saturation}
        self.states, self.feed, self.period_h = model.start(initial, {}), initial.get("feed_flow", 0.0), period_h
        units, limits = {each.name: each.unit for each in model.observables}, {"feed_flow": Limits(0, 0.3)}
        self.elapsed_h = 0.0
        start = {**initial, "feed_flow": self.feed}
        self.controller = settings.build(
            LoopSpec(model, self.parameters, start, period_h, limits, units, {"feed_flow": "L/h"}, {})
        )

    def at(self, states):
        return FedBatch().observe({**states, **self.parameters, "feed_flow": self.feed})

    def after(self, states, hours):
        def rates(_, vector):
            return list(FedBatch().rates(self.at(dict(zip(states, np.maximum(vector, 0), strict=True)))).values())

        end = solve_ivp(rates, (0, hours), list(states.values()), "LSODA", rtol=1e-8, atol=1e-12).y[:, -1]
        return dict(zip(states, np.maximum(end, 0).tolist(), strict=True))

    def run(self, cycles, **setpoints):
        """Return each cycle's decision, and each variable at its end."""
        decisions, rows = [], []
        for _ in range(cycles):
            references = {name: Reference(value) for name, value in setpoints.items()}
            cycle = Cycle(0.0, self.elapsed_h, self.at(self.states), {"feed_flow": self.feed}, references)
            decisions.append(self.controller.step(cycle))
            self.feed = decisions[-1].inputs["feed_flow"]
            self.states, self.elapsed_h = self.after(self.states, self.period_h), self.period_h
            rows.append(self.at(self.states))
        return decisions, {name: np.array([row[name] for row in rows]) for name in rows[0]}
