"""The keys of the estimator of a cell distribution."""

from typing import Annotated

from pydantic import Field

from controller_service.core.key_errors import at_key
from controller_service.estimation.cell_distribution.estimator import DistributionEstimator
from controller_service.estimation.cell_distribution.shape_filter import ShapeFilter, ShapeTuning
from controller_service.estimation.ekf.settings import EkfSettings
from controller_service.estimation.estimator import EstimatorSettings
from controller_service.loop_spec import LoopSpec
from drivers.settings import in_unit
from process_models.population.yeast_cells import YeastCells

_MOST_POINTS = 300  # a count costs the cube of this, within a control cycle
_Percent = Annotated[float, in_unit("%"), Field(ge=0, le=1000)]


class DistributionSettings(EstimatorSettings):
    """The shares are standard deviations, relative to the density near its peak."""

    mass_balance: EkfSettings
    """The filter that gives biomass and growth rate."""
    shape_uncertainty: _Percent = 50.0
    """How far the shape may be from its start value."""
    shape_drift: _Percent = 5.0
    """How far it may stray from the model in one doubling."""
    shape_mismatch: _Percent = 10.0
    """How far this strain's shape may differ from the model's for good."""
    count_noise: _Percent = 2.0
    """The error of a count at each mass, beside that of counting and dilution."""
    memory: Annotated[float, in_unit("h"), Field(gt=0)] = 48.0
    """How long after its sampling a count can still be used or withdrawn."""

    def build(self, spec: LoopSpec) -> DistributionEstimator:
        model = spec.full_model
        if not isinstance(model, YeastCells):
            raise ValueError("this estimator needs a model with a cell distribution, such as 'yeast-cells'")
        if model.grid.size > _MOST_POINTS:
            raise ValueError(f"this estimator takes at most {_MOST_POINTS} points; lower `points` in [model.options]")
        with at_key("mass_balance"):
            balance = self.mass_balance.build(spec)
        percents = (self.shape_uncertainty, self.shape_drift, self.shape_mismatch, self.count_noise)
        tuning = ShapeTuning(*(each / 100 for each in percents))
        shape_filter = ShapeFilter(model.dynamics(spec.parameters), model.grid.masses, tuning)
        start = model.start_shape(spec.initial, spec.parameters)
        return DistributionEstimator(model, spec.parameters, balance, shape_filter, start, self.memory)
