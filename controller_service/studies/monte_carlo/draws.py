"""The plants of a Monte Carlo study."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller_service.settings.sections.simulation.plant import SimulationPlan
from process_models.uncertainty import Uncertainty


class Draw(NamedTuple):
    """`fermentd simulate --seed` and `--plant` with these values give the same run."""

    seed: int
    parameters: Mapping[str, float]


def draw_plants(simulation: SimulationPlan, uncertainty: Uncertainty, count: int, seed: int) -> list[Draw]:
    """Draw around the simulated plant, within the physical ranges. More samples leave the first ones as they were."""
    shares = uncertainty.loadings(dict.fromkeys(uncertainty.names, 1.0))
    variables = {variable.name: variable for variable in simulation.model.parameters}
    draws = []
    for index in range(count):
        source = np.random.default_rng([seed, index])
        noise_seed = int(source.integers(2**31))
        factors = 1 + shares @ source.standard_normal(len(uncertainty.causes))
        parameters = {
            name: min(max(simulation.parameters[name] * factor, variables[name].low), variables[name].high)
            for name, factor in zip(uncertainty.names, factors.tolist(), strict=True)
            if name in variables
        }
        draws.append(Draw(noise_seed, parameters))
    return draws
