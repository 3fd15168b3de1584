import json

import numpy as np
import pytest
from scipy.signal import lfilter

from controller_service.estimation.estimator import EstimatorSettings
from controller_service.estimation.growth_rate.estimator import GrowthRate, GrowthRateSettings
from controller_service.loop_spec import LoopSpec
from controller_service.settings.plugins import load_plugin
from process_models.yeast import YeastChemostat
from tests.support.records.growth_logs import covered, culture, noisy, replayed, times, turbidostat

TIME = times(8)
SPEC = LoopSpec(YeastChemostat(), {}, {}, 1 / 60, {}, {"od": "AU"}, {"feed": "1/min", "air": "L/h"}, {})


def worst_error(result, truth, after_h=2):
    return abs(result.growth_rate - truth)[result.time_h > after_h].max()


@pytest.mark.parametrize(("noise", "within_h"), [(0, 0.1), (0.001, 0.1), (0.01, 0.33), (0.05, 1)])
def test_a_step_of_the_rate_is_followed_as_soon_as_the_noise_allows(noise, within_h):
    rate = np.where(TIME < 5, 0.4, 0.1)
    result = replayed(TIME, noisy(culture(TIME, rate), noise))
    assert result.growth_rate[5 + within_h < TIME].max() < 0.25
    assert result.growth_rate[TIME > 7].mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_intervals_cover_a_drifting_rate_about_as_often_as_they_claim(noise):
    shares = []
    for seed in range(8):
        rate = 0.2 + np.cumsum(np.random.default_rng(100 + seed).normal(0, 0.05 / 60**0.5, len(TIME)))
        shares.append(covered(replayed(TIME, noisy(culture(TIME, rate), noise, seed)), rate))
    assert 0.88 < np.mean(shares) < 0.99


def test_noise_that_lasts_between_readings_widens_the_interval():
    errors = lfilter([0.012], [1, -0.8], np.random.default_rng(0).standard_normal(len(TIME)))
    assert covered(replayed(TIME, culture(TIME, 0.2) * (1 + errors)), 0.2) > 0.9


def test_noise_that_grows_tenfold_is_not_taken_for_outliers():
    result = replayed(TIME, noisy(culture(TIME, 0.2), np.geomspace(0.003, 0.03, len(TIME))))
    assert result.rejected.mean() < 0.01


def test_spikes_and_unusable_readings_are_the_ones_rejected():
    od = noisy(culture(TIME, 0.2))
    od[[150, 200, 201, 202, 250, 300, 301, 350]] *= [3, 1.5, 2, 1.4, 0.5, 0, -1, np.nan]
    result = replayed(TIME, od)
    assert list(np.flatnonzero(result.rejected)) == [150, 200, 201, 202, 250, 300, 301, 350]
    assert worst_error(result, 0.2) < 0.04


@pytest.mark.parametrize("factor", [0.5, 1.1, 2])
def test_a_lasting_jump_moves_the_signal_and_not_the_rate(factor):
    od = culture(TIME, 0.2) * np.where(TIME < 4, 1, factor)
    result = replayed(TIME, noisy(od))
    assert worst_error(result, 0.2) < 0.04
    assert result.filtered[250:] == pytest.approx(od[250:], rel=0.02)


def test_gaps_and_uneven_or_repeated_times_do_not_disturb_it():
    time_h = np.sort(np.random.default_rng(0).choice(TIME[(TIME < 3) | (TIME > 6)], 400))
    assert worst_error(replayed(time_h, noisy(0.1 * np.exp(0.2 * time_h))), 0.2) < 0.04


def test_a_culture_that_starts_below_the_noise_is_picked_up():
    time_h = times(12)
    od = culture(time_h, 0.4, start=0.002) + np.random.default_rng(0).normal(0, 0.005, len(time_h))
    result = replayed(time_h, od)
    assert (od <= 0).sum() > 30 and covered(result, 0.4) > 0.9 and worst_error(result, 0.4, after_h=9) < 0.06


def test_an_instrument_that_shows_two_decimals_still_gives_the_rate():
    assert replayed(TIME, culture(TIME, 0.1).round(2)).growth_rate[TIME > 3].mean() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    ("drop", "rows", "logged"), [(0.03, 2, True), (0.2, 1, True), (0.1, 1, False), (0.2, 5, False)]
)
def test_on_off_pumping_is_not_taken_for_slow_growth(drop, rows, logged):
    od, dilution = turbidostat(TIME, 0.4, drop, rows)
    result = replayed(TIME, noisy(od), dilution * logged)
    assert result.growth_rate[TIME > 2].mean() == pytest.approx(0.4, rel=0.02 if logged else 0.1)
    assert covered(result, 0.4) > 0.9


def test_it_goes_on_from_its_json_state_as_if_never_stopped():
    original, copy = GrowthRate("od"), GrowthRate("od")
    for reading in noisy(culture(TIME, 0.2) * np.where(TIME < 1, 1, 2))[:100].tolist():
        copy.restore(json.loads(json.dumps(original.state(), allow_nan=False)))
        assert copy.step(1 / 60, {}, {"od": reading}) == original.step(1 / 60, {}, {"od": reading})


def test_the_plug_in_converts_the_dilution_rate_and_doubts_more_without_readings():
    settings = load_plugin("estimator", "growth-rate", EstimatorSettings)
    estimator = settings(measurement="od", dilution="feed").build(SPEC)
    for _ in range(60):
        steady = estimator.step(1 / 60, {"feed": 0.005}, {"od": 2.0})
    assert (steady["estimate.growth_rate"], steady["estimate.filtered_od"]) == pytest.approx((0.3, 2), rel=0.01)
    assert estimator.step(1, {"feed": 0.005}, {})["estimate_sd.growth_rate"] > 2 * steady["estimate_sd.growth_rate"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"measurement": "odd"}, "no signal 'odd'"), ({"measurement": "od", "dilution": "air"}, "dilution: L/h")],
)
def test_signals_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        GrowthRateSettings(**keys).build(SPEC)
