"""What the residuals say about each measurement's noise, and about the model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from controller_service.analysis.fitting.data import TimeSeries
from process_models.symbolic import Array

ASSUMED_SHARE = 0.1  # of a signal's size, where there are too few values to show its noise
FEW_VALUES = 50
_FALSE_ALARM = 2.5e-4  # for each of four lengths of block
_ASSUMED_FREEDOM = 30.0


@dataclass(frozen=True)
class ResidualNoise:
    deviation: float
    freedom: float = _ASSUMED_FREEDOM
    assumed: bool = False
    misfit: bool = False
    widening: float = 1.0  # of the deviation, where neighbouring residuals are alike and so say less

    @property
    def effective(self) -> float:
        return self.deviation * self.widening


def guess_noise(series: TimeSeries) -> ResidualNoise:
    """Before any fit: second differences remove a smooth course."""
    if len(series.values) < FEW_VALUES:
        return ResidualNoise(ASSUMED_SHARE * series.magnitude, assumed=True)
    return ResidualNoise(max(float(np.std(np.diff(series.values, 2))) / 6**0.5, series.least_noise))


def estimate_noise(series: TimeSeries, residuals: Array, leverage: float) -> ResidualNoise:
    """`leverage` is how many of the unknowns these values have been spent on."""
    count = len(residuals)
    if (freedom := count - leverage) < 0.9:
        return ResidualNoise(ASSUMED_SHARE * series.magnitude, assumed=True)
    deviation = max(float(np.sqrt(np.sum(residuals**2) / freedom)), series.least_noise)
    sizes = [blocks for blocks in (1, 4, 20, count // 2) if 1 <= blocks <= count // 2]
    if not any(_blocks_differ(residuals, blocks, series.least_noise) for blocks in sizes):
        return ResidualNoise(deviation, freedom)
    blocks = min(20, count // 2)
    widening = max(1.0, (_split_variance(residuals, blocks)[0]) ** 0.5 / deviation)
    return ResidualNoise(deviation, min(freedom, blocks), misfit=True, widening=widening)


def _blocks_differ(residuals: Array, blocks: int, least_noise: float) -> bool:
    """The F test of whether the means of consecutive blocks are further from zero than their scatter explains."""
    between, within = _split_variance(residuals, blocks)
    return bool(fdtrc(blocks, len(residuals) - blocks, between / max(within, least_noise**2)) < _FALSE_ALARM)


def _split_variance(residuals: Array, blocks: int) -> tuple[float, float]:
    block = np.arange(len(residuals)) * blocks // len(residuals)
    explained = float(np.sum(np.bincount(block, residuals) ** 2 / np.bincount(block)))
    return explained / blocks, (float(np.sum(residuals**2)) - explained) / (len(residuals) - blocks)
