"""The instants at which the model is computed, and how measurements follow from them."""

import math

import numpy as np
from scipy import sparse

from controller_service.analysis.fitting.data import Data, TimeSeries
from process_models.model import Model
from process_models.symbolic import Array

_MOST_STEPS = 1_000_000
_MOST_JOINED, _FEWEST_EXACT = 10, 80  # steps in a row, and instants in all


class Grid:
    """Every change of an input is on it, so each step has constant inputs."""

    def __init__(self, model: Model, data: Data, refinement: int = 1) -> None:
        longest_h = model.longest_step_h / refinement
        marks = np.concatenate([_marks(each, longest_h) for each in data.measurements.values()])
        changes = [each.time_h[1:][np.diff(each.values) != 0] for each in data.inputs.values()]
        inside = [times[(marks.min() < times) & (times < marks.max())] for times in changes]
        self.time_h = _subdivided(np.unique(np.concatenate([marks, *inside])), longest_h)
        # The first step has no length: it shows the start.
        before = np.concatenate([self.time_h[:1], self.time_h[:-1]])
        held = (data.inputs[each.name].held_at(before) for each in model.inputs)
        self.steps: Array = np.column_stack([self.time_h - before, *held])
        self.samplers = {name: _sampler(self.time_h, each) for name, each in data.measurements.items()}
        # Between the exact instants a curve is only drawn, so costly steps may be joined there.
        self.is_exact = np.append((np.diff(self.steps[:, 1:], axis=0) != 0).any(axis=1), True)
        self.is_exact[:: int(np.clip(len(self.time_h) // _FEWEST_EXACT, 1, _MOST_JOINED))] = True
        for sampler in self.samplers.values():
            self.is_exact[sampler.indices[sampler.data != 0]] = True


def _sampling_times(series: TimeSeries) -> Array:
    """Two instants with the mean and variance of the readings' times give the readings' mean, exactly for a cubic."""
    spread = series.spacing_h * math.sqrt((series.readings**2 - 1) / 12)
    return np.add.outer([-spread, spread], series.time_h - series.window_h / 2)


def _marks(series: TimeSeries, longest_h: float) -> Array:
    if math.isfinite(longest_h) and series.window_h < longest_h / 2:  # short enough to interpolate
        return np.append(series.time_h, series.time_h[0] - series.window_h)
    return _sampling_times(series).ravel()


def _subdivided(marks: Array, longest_h: float) -> Array:
    counts = np.maximum(1, np.ceil(np.diff(marks) / longest_h - 1e-6))
    if counts.sum() > _MOST_STEPS:
        raise ValueError(
            f"the data span {marks[-1] - marks[0]:.4g} h, which takes this model {counts.sum():.3g} steps, and a fit "
            f"can take {_MOST_STEPS:,}; check the unit of the time column, or fit a shorter part"
        )
    ends = np.concatenate([[0], np.cumsum(counts)])
    return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, marks))


def _sampler(time_h: Array, series: TimeSeries) -> sparse.csr_array:
    """Return the matrix that takes values on the grid to the series' values."""
    position = np.interp(_sampling_times(series).ravel(), time_h, np.arange(len(time_h)))
    left = np.minimum(position.astype(int), len(time_h) - 2)
    weights = np.concatenate([left + 1 - position, position - left]) / 2
    rows = np.tile(np.arange(len(series.time_h)), 4)
    return sparse.csr_array((weights, (rows, np.concatenate([left, left + 1]))), (len(series.time_h), len(time_h)))
