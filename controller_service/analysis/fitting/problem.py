"""The residuals of a model against the data, and their derivatives."""

import math
from dataclasses import dataclass

import numpy as np

from controller_service.analysis.fitting.data import Data
from controller_service.analysis.fitting.grid import Grid
from controller_service.analysis.fitting.prediction import Predictor
from controller_service.analysis.fitting.unknowns import Unknowns
from process_models.integration.explicit import steps_itself
from process_models.integration.integrator import IntegrationError
from process_models.model import Model
from process_models.symbolic import Array

_HUGE = 1e60  # its square can still be summed
_MOST_REFINEMENT = 16
_STEP_ERROR = 0.05  # of the noise


@dataclass(frozen=True)
class Evaluation:
    point: Array
    curves: dict[str, Array]  # on the grid: the value, then its derivatives by the point
    residuals: dict[str, Array]  # model − measurement
    slopes: dict[str, Array]


class FitProblem:
    """The model is driven by the recorded inputs alone.

    In closed loop those depend on past noise, but never on the noise of the measurement that is being predicted. So
    least squares is still maximum likelihood.
    """

    def __init__(self, model: Model, unknowns: Unknowns, data: Data) -> None:
        self.model, self.unknowns, self.data = model, unknowns, data
        self.unmeasured = [each.name for each in model.states if each.size == 1 and each.name not in data.measurements]
        self.grid = Grid(model, data)
        self.failure = "the model has no finite solution"  # why the latest evaluation gave nothing
        self._refinement = 1
        self._predictor = Predictor(model, unknowns.configured, unknowns.names, [*data.measurements, *self.unmeasured])

    def evaluate(self, point: Array) -> Evaluation | None:
        """Return None where the equations have no finite solution, or none that can be found accurately."""
        unknowns = self.unknowns
        try:
            start = unknowns.values(point)[unknowns.is_start]
            seen = self._predictor(unknowns.parameters(point), start, self.grid)
        except IntegrationError as error:
            self.failure = str(error)
            return None
        if not (np.abs(seen) < _HUGE).all():
            return None
        seen[:, :, 1:] *= unknowns.slopes(point)
        curves = {name: seen[:, index] for index, name in enumerate(self._predictor.shown)}
        sampled = {name: sampler @ curves[name] for name, sampler in self.grid.samplers.items()}
        residuals = {name: each[:, 0] - self.data.measurements[name].values for name, each in sampled.items()}
        return Evaluation(point, curves, residuals, {name: each[:, 1:] for name, each in sampled.items()})

    def refine(self, found: Evaluation | None, noise: dict[str, float]) -> bool:
        """Halve the steps of a model that takes its own, if that changes the prediction. Raises ValueError."""
        if math.isinf(self.model.longest_step_h) or not steps_itself(self.model):
            return False
        if self._refinement > _MOST_REFINEMENT:
            raise ValueError(
                f"the model's own steps give no accurate prediction, even at 1/{self._refinement} of its "
                "longest_step_h; check the units of the inputs and parameters, or give it `rates` and no `advance`"
            )
        coarse, self.grid = self.grid, Grid(self.model, self.data, 2 * self._refinement)
        if found and (fine := self.evaluate(found.point)):
            changes = (np.std(fine.residuals[name] - found.residuals[name]) / noise[name] for name in noise)
            if max(changes) < _STEP_ERROR:
                self.grid = coarse
                return False
        self._refinement *= 2
        return True
