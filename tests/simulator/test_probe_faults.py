import math

import numpy as np
import pytest

from process_models.model import defaults
from process_models.yeast import HaldaneChemostat
from simulator.probe_faults import Bubbles, Bubbling, Lag
from tests.support.control.adaptive import run


def spoiled(seed, burst_share):
    bubbling = Bubbling(Bubbles(60.0, 0.2, burst_share, 30.0), np.random.default_rng(seed))
    return np.array([bubbling.added(moment) for moment in range(60_000)])


def test_a_lag_follows_a_ramp_as_the_closed_form_does():
    lag = Lag(120.0)
    for moment in (0, 1, 1, 50, 400):
        assert lag.shown(moment, moment) == pytest.approx(moment - 120 * (1 - math.exp(-moment / 120)))


def test_a_lagging_probe_reads_what_was_true_that_long_ago():
    trace = run("yeast-2l", append='lag.biomass = "2 min"', hours=0.5, noise=False, inputs={"dilution_rate": 0.5})
    assert trace["biomass"][-1] == pytest.approx(trace["true.biomass"][-13], abs=5e-4)
    assert trace["biomass"][-1] > trace["true.biomass"][-1] + 0.005


def test_bubbles_only_raise_readings_as_often_and_as_far_as_stated():
    added = spoiled(0, 0.0)
    assert added.min() == 0
    assert [np.count_nonzero(added), added[added > 0].mean()] == pytest.approx([1000, 0.2], rel=0.1)


def test_bursts_spoil_runs_of_readings_and_a_seed_repeats_them():
    added = spoiled(0, 1.0)
    assert np.mean(added > 0) == pytest.approx(1 - math.exp(-15 / 60), rel=0.1)
    assert np.array_equal(added, spoiled(0, 1.0)) and not np.array_equal(added, spoiled(1, 1.0))


def test_haldane_uptake_peaks_at_the_geometric_mean_of_its_constants():
    model, substrate = HaldaneChemostat(), np.linspace(0, 5, 5001)
    uptake = model.uptake_rate(substrate, defaults(model.parameters))
    assert substrate[uptake.argmax()] == pytest.approx(math.sqrt(0.7 * 2), abs=1e-3)
