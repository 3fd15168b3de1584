"""Logs of optical density whose true growth rate is known."""

import numpy as np

from controller_service.analysis.replay.replaying import replay_log


def times(hours, period_s=60):
    return np.arange(0, hours, period_s / 3600)


def culture(time_h, rate, start=0.1):
    """The exact solution for a rate that holds from each time to the next."""
    return start * np.exp(np.append(0, np.cumsum((rate + 0 * time_h)[:-1] * np.diff(time_h))))


def noisy(od, noise=0.01, seed=0):
    return od * (1 + noise * np.random.default_rng(seed).standard_normal(len(od)))


def turbidostat(time_h, rate, drop, pumping_rows):
    """Return the optical density and the dilution rate of a pump that runs whenever 0.5 is passed."""
    od, dilution, period = np.full(len(time_h), 0.48), np.zeros(len(time_h)), time_h[1]
    for row in range(len(time_h) - 1):
        if od[row] > 0.5 and not dilution[row]:
            dilution[row : row + pumping_rows] = drop / (pumping_rows * period)
        od[row + 1] = od[row] * np.exp((rate - dilution[row]) * period)
    return od, dilution


def replayed(time_h, od, dilution=0.0):
    return replay_log(time_h, od, dilution + np.zeros(len(time_h)))


def covered(result, truth, after_h=1):
    """Return the share of the rows whose 95 % interval holds the truth."""
    return np.mean((abs(result.growth_rate - truth) < 1.96 * result.growth_rate_sd)[result.time_h > after_h])
