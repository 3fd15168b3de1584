from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import linregress, t

from controller_service.analysis.fitting.data import Data, TimeSeries
from controller_service.analysis.fitting.fit import fit_model
from controller_service.analysis.fitting.gathering import FitSource, gather
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from process_models.model import Model, Variable
from tests.support.models.fitting import TRUTH, data_of, errors, quick_yeast, replicate
from tests.support.models.typed_cultures import culture


class Line(Model):
    states = (Variable("level", "", low=-np.inf),)
    parameters = (Variable("slope", "1/h", 1.0, low=-np.inf), Variable("idle", "", 1.0))
    longest_step_h = np.inf

    def rates(self, at):
        return {"level": at["slope"]}


@pytest.fixture(scope="module")
def plan():
    return quick_yeast().plan()


@pytest.fixture(scope="module")
def data(plan):
    return data_of(plan, simulate(quick_yeast(), Scenario(plant=TRUTH)))


def values(fit):
    return {name: each.value for name, each in fit.parameters.items()}


def fit_line(plan, levels, names):
    line = replace(plan, model=Line(), parameters={"slope": 1.0, "idle": 1.0})
    return fit_model(
        line, Data({}, {"level": TimeSeries(np.arange(len(levels), dtype=float), np.array(levels))}), names
    )


@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_claim_in_closed_loop(plan):
    config = quick_yeast()
    shares = np.array([errors(replicate(config, TRUTH, seed, plan), TRUTH) for seed in range(60)])
    # Of 60 honest intervals, 9 or more miss with a chance of 0.3 %. An interval's reach is 1.98 standard errors.
    assert (np.sum(np.abs(shares) <= 1, axis=0) >= 52).all()
    assert 1.98 * shares.std(axis=0) == pytest.approx([1, 1, 1], abs=0.25)
    assert 1.98 * shares.mean(axis=0) == pytest.approx([0, 0, 0], abs=0.4)


def test_interval_of_a_straight_line_is_that_of_linear_regression(plan):
    levels = [0.1, 2.3, 3.8, 6.2, 7.9, 10.1]
    expected = linregress(range(6), levels)
    reach = t.ppf(0.975, 4) * expected.stderr
    fit = fit_line(plan, levels, ["slope"])
    assert fit.parameters["slope"].interval == pytest.approx((expected.slope - reach, expected.slope + reach), abs=1e-3)
    assert fit.start["level"] == pytest.approx(expected.intercept, abs=1e-3)


def test_parameter_without_effect_is_named_and_gets_no_interval(plan):
    fit = fit_line(plan, [0.1, 2.3, 3.8, 6.2, 7.9, 10.1], ["slope", "idle"])
    assert fit.parameters["slope"].interval
    assert fit.parameters["idle"].interval is None
    assert "cannot determine idle: the measurements show too little" in fit.warnings[0]


def test_mean_of_a_cycles_readings_does_not_bias_the_fit(plan):
    data = data_of(plan, simulate(quick_yeast(), Scenario(noise=False, plant=TRUTH)))
    assert values(fit_model(plan, data, list(TRUTH))) == pytest.approx(TRUTH, rel=2e-4)
    instant = replace(data, measurements={"biomass": replace(data.measurements["biomass"], readings=1)})
    assert values(fit_model(plan, instant, list(TRUTH))) != pytest.approx(TRUTH, rel=2e-3)


@pytest.mark.parametrize("factors", [(0.1, 1, 1), (8, 0.3, 3), (0.2, 5, 0.2)])
def test_far_off_start_reaches_the_same_fit(plan, data, factors):
    far = {name: true * factor for (name, true), factor in zip(TRUTH.items(), factors, strict=True)}
    fit = fit_model(replace(plan, parameters=plan.parameters | far), data, list(TRUTH))
    assert values(fit) == pytest.approx(values(fit_model(plan, data, list(TRUTH))), rel=2e-3)


def test_biomass_alone_confounds_yield_feed_and_kinetics_but_not_the_pump(plan, data):
    fit = fit_model(plan, data, list(plan.parameters))
    assert [name for name, each in fit.parameters.items() if each.interval] == ["pump_gain"]
    [warning] = fit.warnings
    assert "max_uptake_rate, half_saturation, biomass_yield and feed_substrate separately" in warning
    assert "Fix " in warning
    assert "measure substrate" in warning


def test_culture_that_changes_during_the_run_is_reported_as_a_misfit():
    config = load_config("tank-oxygen-pi")
    plan = config.plan()
    fit = fit_model(plan, data_of(plan, simulate(config)), ["oxygen_uptake_rate"])
    assert "does not fit dissolved_oxygen" in fit.warnings[0]


def test_model_with_an_exact_step_is_fitted_with_a_noise_level_for_each_measurement():
    truth = {"growth_rate": 0.8, "specific_oxygen_uptake": 26.0}
    fit = replicate(load_config("micro-oxygen-pi"), truth, seed=1, hours=1.5)
    assert np.abs(errors(fit, truth)).max() < 1.5
    noise = {name: each.deviation for name, each in fit.solution.noise.items()}
    assert noise == pytest.approx({"biomass": 1, "dissolved_oxygen": 3}, rel=0.1)


def test_stiff_batch_whose_substrate_runs_out_is_fitted(plan):
    def rates(_, state):
        uptake = 2.5 * state[1] / (0.012 + state[1]) * state[0]
        return [0.2 * uptake - 0.1 * state[0], 0.1 * (9.2 - state[1]) - uptake]

    time_h = np.linspace(0, 8, 60)
    exact = solve_ivp(rates, (0, 8), [0.5, 6], "LSODA", time_h, rtol=1e-9, atol=1e-11).y
    noisy = exact + np.random.default_rng(0).normal(0, 0.003, exact.shape)
    measured = {"biomass": TimeSeries(time_h, noisy[0]), "substrate": TimeSeries(time_h, noisy[1])}
    data = Data({"dilution_rate": TimeSeries(np.zeros(1), np.array([0.1]))}, measured)
    stiff = replace(plan, parameters=plan.parameters | {"half_saturation": 0.012})
    fit = fit_model(stiff, data, ["max_uptake_rate", "biomass_yield"])
    assert values(fit) == pytest.approx({"max_uptake_rate": 2.5, "biomass_yield": 0.2}, rel=3e-3)
    assert not fit.warnings


def test_dense_fed_batch_typed_in_other_units_is_fitted_to_a_logged_feed_and_a_few_samples():
    """At 2 mg/L and 50 g/L, the substrate settles in a few hundredths of a second."""

    def rates(_, state, feed):
        biomass, substrate, volume = state
        growth, dilution = 0.45 * substrate / (0.002 + substrate), feed / volume
        return [(growth - dilution) * biomass, dilution * (400 - substrate) - growth * biomass / 0.42, feed]

    time_h, feeds, states = np.arange(9.0), [0, 0, 0, 0.03, 0.04, 0.05, 0.06, 0.07, 0.07], [[8.0, 20.0, 1.0]]
    for feed in feeds[:-1]:
        states.append(solve_ivp(rates, (0, 1), states[-1], "Radau", args=(feed,), rtol=1e-8, atol=1e-11).y[:, -1])
    columns = dict(zip(("biomass", "substrate", "volume", "feed_flow"), (*np.transpose(states), feeds), strict=True))
    units = {"biomass": "g/L", "substrate": "g/L", "volume": "L", "feed_flow": "L/h"}
    source = FitSource("log", time_h, list(columns), units.get, lambda name: np.array(columns[name]))
    typed = culture(
        fed_batch=True,
        parameters={"half_saturation": "2 mg/L", "max_growth_rate": "15 1/day"},
        initial={"biomass": "1000 mg/L", "substrate": "0.005 kg/L", "volume": "900 mL"},
    ).plan()
    fit = fit_model(typed, gather(typed, source, {}, {}, {}), ["max_growth_rate", "biomass_yield"])
    assert values(fit) == pytest.approx({"max_growth_rate": 0.45 * 24, "biomass_yield": 0.42}, rel=1e-4)
    assert fit.solution.at.curves["substrate"][-1, 0] == pytest.approx(states[-1][1] / 1000, rel=1e-3)


def test_model_that_cannot_be_integrated_is_said_to_be_so_and_not_fitted():
    typed = culture(initial={"crowd": "1 g/L"}, rates={"crowd": "crowd * crowd * '10 L/g/h'"}).plan()
    biomass = TimeSeries(np.arange(6.0), np.linspace(1, 2, 6))
    data = Data({"dilution_rate": TimeSeries(np.zeros(1), np.array([0.1]))}, {"biomass": biomass})
    with pytest.raises(ValueError, match="'crowd'"):
        fit_model(typed, data, ["max_growth_rate"])


def test_value_that_is_repeated_until_a_slow_loops_next_cycle_counts_once(plan):
    columns = {"biomass": np.repeat([1.0, 1.1, 1.1, 1.3], 2), "setpoint.biomass": np.ones(8)}
    source = FitSource("log", np.arange(8) * 0.05, list(columns), lambda name: None, columns.get)
    kept = gather(plan, source, {}, {"dilution_rate": "0.1"}, {"biomass": 360.0}).measurements["biomass"]
    assert kept.time_h == pytest.approx([0, 0.1, 0.2, 0.3])
