"""Many plants that differ in their parameters, with their sensors."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from controller_service.settings.sections.simulation.plant import SimulationPlan
from controller_service.studies.monte_carlo.bulk.batched import Batched
from controller_service.studies.monte_carlo.draws import Draw
from process_models.symbolic import Array, hoisted, pack
from simulator.bench import noise_source
from simulator.plant import checked_step

_NOISE_BLOCK = 256  # readings drawn at a time


class BulkPlants:
    """Every step has the same length. A plant for which that is too long is marked as `inexact`."""

    def __init__(self, simulation: SimulationPlan, draws: Sequence[Draw], interval_h: float) -> None:
        model, varied = simulation.model, list(draws[0].parameters)
        symbols = casadi.SX.sym("varied", len(varied))
        parameters = {**simulation.parameters, **{name: symbols[index] for index, name in enumerate(varied)}}
        (state, inputs, hours), results = checked_step(model, parameters)
        prepare, step = hoisted("plants", [state, inputs], results, casadi.vertcat(hours, symbols))
        self._steps = model.steps_in(interval_h)
        self._standing, self._moving = (
            Batched(prepare)(np.array([[length, *draw.parameters.values()] for draw in draws]).T.copy())[0]
            for length in (0.0, interval_h / self._steps)
        )
        self._step = Batched(step)
        self._model = model
        starts = (model.start(simulation.initial, {**simulation.parameters, **draw.parameters}) for draw in draws)
        self._state = np.column_stack([pack(start, model.states) for start in starts])
        self._fixed = {
            each.name: np.full(len(draws), simulation.initial.get(each.name, each.default)) for each in model.inputs
        }
        self._noise = simulation.noise
        self._draws = draws
        self._streams: dict[str, _Noise] = {}
        self.inexact = np.zeros(len(draws), dtype=bool)
        self.values: dict[str, Array] = {}
        self._readings: dict[str, Array] = {}

    def advance(self, inputs: Mapping[str, Array], *, move: bool = True) -> None:
        """Go on by one interval, or only bring `values` up to date with these inputs. The others stay fixed."""
        held = np.array([inputs.get(name, fixed) for name, fixed in self._fixed.items()]).reshape(-1, len(self._draws))
        for _ in range(self._steps if move else 1):
            self._state, values, readings, error = self._step(
                self._state, held, self._moving if move else self._standing
            )
            self.inexact |= ~(error[0] <= 1)
        names = [variable.name for variable in self._model.observables]
        self.values, self._readings = dict(zip(names, values, strict=True)), dict(zip(names, readings, strict=True))

    def read(self, name: str) -> Array:
        if name not in self._streams:
            self._streams[name] = _Noise([noise_source(draw.seed, name) for draw in self._draws])
        return self._readings[name] + self._noise.get(name, 0.0) * self._streams[name].next()


class _Noise:
    def __init__(self, sources: Sequence[np.random.Generator]) -> None:
        self._sources = sources
        self._waiting: list[Array] = []

    def next(self) -> Array:
        if not self._waiting:
            self._waiting = list(np.column_stack([each.standard_normal(_NOISE_BLOCK) for each in self._sources]))[::-1]
        return self._waiting.pop()
