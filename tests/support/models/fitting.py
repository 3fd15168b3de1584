"""Simulated closed-loop runs with known parameters, and fits of them."""

import math

import numpy as np

from controller_service.analysis.fitting.fit import fit_model
from controller_service.analysis.fitting.gathering import FitSource, gather
from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario

TRUTH = {"max_uptake_rate": 2.6, "feed_substrate": 9.4, "pump_gain": 0.9}


def quick_yeast_text():
    """`yeast-2l` in 10 h and 100 cycles. Each is the mean of three readings, which lags by 2 min."""
    text = load_config("yeast-2l").text
    changes = {'"1 s"': '"2 min"', '"10 s"': '"6 min"', '"5 h"': '"2 h"', '"0.01 g/L"': '"0.002 g/L"'}
    for old, new in (changes | {'"simulator"': '"simulator"\nrefresh = "6 min"'}).items():
        assert old in text
        text = text.replace(old, new)
    return text


def quick_yeast():
    return parse_config(quick_yeast_text())


def data_of(plan, trace):
    source = FitSource("simulation", trace["time_h"], list(trace.units), trace.units.get, trace.__getitem__)
    return gather(plan, source, {}, {}, plan.recording_periods())


def replicate(config, truth, seed, plan=None, **scenario):
    """Fit the parameters in `truth` to a run on a plant that has them."""
    plan = plan or config.plan()
    return fit_model(plan, data_of(plan, simulate(config, Scenario(seed=seed, plant=truth, **scenario))), list(truth))


def errors(fit, truth):
    """Each parameter's error over its interval's reach on that side: within ±1 if covered, NaN if it has none."""
    shares = []
    for name, true in truth.items():
        each = fit.parameters[name]
        low, high = each.interval or (math.nan, math.nan)
        shares.append(math.log(each.value / true) / abs(math.log(each.value / (low if true < each.value else high))))
    return np.array(shares)
