"""A line through the logarithm of a signal, whose slope changes by an amount that is not known beforehand.

One Kalman filter runs for each guess of how restless the culture and the probe are, and the readings weigh them:
the interacting multiple model filter. Plain floats are several times quicker than NumPy at this size.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Regime(NamedTuple):
    rate_drift: float  # 1/h in an hour, as a random walk
    wander: float  # variance that the level gains with each reading, in units of the noise's
    lasts_h: float


_REGIMES = (
    Regime(0.005, 0.0, 20.0),  # balanced growth
    Regime(0.05, 0.0, 10.0),  # a rate that drifts
    Regime(0.5, 0.0, 0.5),  # a shift, or the end of a substrate
    Regime(0.1, 0.005, 10.0),  # a probe whose errors last from one reading to the next
    Regime(0.1, 0.2, 10.0),
)
_START_RATE_SD = 1.0  # 1/h


class TrendHypothesis(NamedTuple):
    weight: float
    level: float
    rate: float  # 1/h
    level_variance: float
    covariance: float
    rate_variance: float


def unknown() -> list[TrendHypothesis]:
    total = sum(regime.lasts_h for regime in _REGIMES)
    return [TrendHypothesis(regime.lasts_h / total, 0.0, 0.0, 0.0, 0.0, _START_RATE_SD**2) for regime in _REGIMES]


def restart(
    trends: Sequence[TrendHypothesis], level: float, noise: float, rate_doubt: float = 0.0
) -> list[TrendHypothesis]:
    """Forget the level, and keep the rate."""
    return [
        TrendHypothesis(each.weight, level, each.rate, noise, 0.0, each.rate_variance + rate_doubt) for each in trends
    ]


def merge(trends: Sequence[TrendHypothesis], weights: Sequence[float]) -> TrendHypothesis:
    """Return the one trend that has the mean and the spread of the mixture."""
    total = level = rate = level_variance = covariance = rate_variance = 0.0
    for weight, each in zip(weights, trends, strict=True):
        total += weight
        level += weight * each.level
        rate += weight * each.rate
    level, rate = level / total, rate / total
    for weight, each in zip(weights, trends, strict=True):
        above, faster = each.level - level, each.rate - rate
        level_variance += weight * (each.level_variance + above * above)
        covariance += weight * (each.covariance + above * faster)
        rate_variance += weight * (each.rate_variance + faster * faster)
    return TrendHypothesis(total, level, rate, level_variance / total, covariance / total, rate_variance / total)


def predict(trends: Sequence[TrendHypothesis], hours: float, level_doubt: float = 0.0) -> list[TrendHypothesis]:
    """Let each regime end with its own probability and give way to any, then follow its line."""
    if hours < 1e-9:
        return list(trends)
    ending = [-each.weight * math.expm1(-hours / its.lasts_h) for each, its in zip(trends, _REGIMES, strict=True)]
    ended = merge(trends, ending)
    share = ended.weight / len(trends)
    predicted = []
    for each, lost, regime in zip(trends, ending, _REGIMES, strict=True):
        weight, level, rate, level_variance, covariance, rate_variance = merge(
            (each, ended), (each.weight - lost, share)
        )
        drift = regime.rate_drift**2 * hours
        level_variance += hours * (2 * covariance + hours * (rate_variance + drift / 3)) + level_doubt
        covariance += hours * (rate_variance + drift / 2)
        predicted.append(
            TrendHypothesis(weight, level + hours * rate, rate, level_variance, covariance, rate_variance + drift)
        )
    return predicted


def correct(trends: Sequence[TrendHypothesis], reading: float, noise: float) -> list[TrendHypothesis]:
    """Use a reading whose variance is `noise`."""
    scores, corrected = [], []
    for (weight, level, rate, level_variance, covariance, rate_variance), regime in zip(trends, _REGIMES, strict=True):
        level_variance += regime.wander * noise
        spread = level_variance + noise
        pull, kept = (reading - level) / spread, noise / spread
        scores.append(math.log(max(weight, 1e-300)) - (pull * pull * spread + math.log(spread)) / 2)
        rate_variance = max(rate_variance - covariance * covariance / spread, 0.0)
        mean = (level + level_variance * pull, rate + covariance * pull)
        corrected.append((*mean, level_variance * kept, covariance * kept, rate_variance))
    best = max(scores)
    weights = [math.exp(score - best) for score in scores]
    total = sum(weights)
    return [TrendHypothesis(weight / total, *rest) for weight, rest in zip(weights, corrected, strict=True)]
