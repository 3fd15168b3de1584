import casadi
import numpy as np
import pytest
from pytest import approx

from controller_service.control.controller import Cycle
from controller_service.control.nmpc.ipopt import Ipopt
from controller_service.control.nmpc.problem import SolverStatus
from controller_service.control.nmpc.settings import NmpcSettings
from controller_service.control.nmpc.sqp import Sqp
from controller_service.control.nmpc.stiff import Prediction
from controller_service.control.reference import Reference
from controller_service.studies.monte_carlo.bulk.parts import FastNmpcs
from process_models.model import defaults
from tests.controller_service.control.nmpc.test_solvers import CASES, draws, problem_of
from tests.support.control.stiff import Culture, FedBatch, Runaway

FALLBACK = {"measurement": "growth_rate", "input": "feed_flow", "gain": "0.01 L", "integral_time": "5 min"}


def nmpc(**keys):
    usual = {"inputs": ["feed_flow"], "horizon": 3, "track": {"growth_rate": "0.005 1/h"}, "fallback": FALLBACK}
    return NmpcSettings.model_validate(usual | keys)


def problems(decisions):
    return {each.problem for each in decisions} - {""}


@pytest.mark.parametrize("keys", [{}, {"solver": "ipopt"}], ids=["fast", "ipopt"])
def test_a_culture_that_turns_stiff_as_its_glucose_runs_out_is_held_at_its_growth_rate(keys):
    culture = Culture(nmpc(**keys), period_h=0.01, biomass=30.0, glucose=3.0)
    decisions, seen = culture.run(14, growth_rate=0.2)
    assert not problems(decisions)
    assert seen["growth_rate"][0] > 0.59
    assert seen["growth_rate"][-4:] == approx(0.2, rel=0.005)


@pytest.mark.parametrize("half_saturation", [0.001, 0.05])
@pytest.mark.parametrize("period_h", [1 / 3600, 1 / 6])
def test_a_starved_dense_culture_gets_the_feed_that_the_mass_balance_asks_for(half_saturation, period_h):
    culture = Culture(nmpc(), period_h, half_saturation, biomass=100.0, glucose=0.0)
    decisions, seen = culture.run(8, growth_rate=0.2)
    assert not problems(decisions)
    assert seen["growth_rate"][-1] == approx(0.2, rel=0.005)
    assert culture.feed == approx(0.2 / 0.5 * seen["biomass"][-1] * seen["volume"][-1] / 500, rel=0.01)


class Maintained(FedBatch):
    """It takes 0.1 g/g/h of glucose before it grows."""

    def rates(self, at):
        rates = super().rates(at)
        return {**rates, "glucose": rates["glucose"] - 0.1 * at["biomass"]}


def test_the_feed_starts_from_zero_although_a_little_would_all_go_to_maintenance():
    [decision], _ = Culture(nmpc(), model=Maintained(), biomass=50.0, glucose=0.0).run(1, growth_rate=0.2)
    assert decision.inputs["feed_flow"] == approx((0.2 / 0.5 + 0.1) * 50 / 500, rel=0.02)


def test_a_soft_limit_behind_a_kink_and_a_limit_on_moves_are_kept():
    soft = {"acetate": {"max": "0.2 g/L", "tolerance": "0.001 g/L"}}
    culture = Culture(nmpc(soft_limits=soft, max_move={"feed_flow": "0.02 L/h"}), biomass=60.0, glucose=0.0)
    decisions, seen = culture.run(12, growth_rate=0.45)
    assert not problems(decisions)
    assert np.abs(np.diff(seen["feed_flow"], prepend=0)).max() == approx(0.02)
    assert seen["acetate"].max() == approx(0.2, abs=0.005)
    assert seen["growth_rate"][-1] == approx(0.3, abs=0.005)


def test_a_horizon_that_is_too_long_to_unroll_is_integrated():
    decisions, seen = Culture(nmpc(), period_h=8.0, half_saturation=5.0, glucose=1.0).run(1, growth_rate=0.05)
    assert not problems(decisions)
    assert seen["growth_rate"][0] == approx(0.05, rel=0.01)


def test_the_prediction_and_its_slopes_are_those_of_an_independent_integration():
    culture = Culture(nmpc(), biomass=50.0, glucose=0.001)
    start, plan = {**culture.states, "glucose": 1.5}, np.array([0.01, 0.02, 0.06])  # it runs out in the second step

    def growth(feeds):
        states, rates = start, []
        for culture.feed in feeds:
            states = culture.after(states, culture.period_h)
            rates.append(culture.at(states)["growth_rate"])
        return np.array(rates)

    predict = Prediction(culture.controller.problem, FedBatch(), culture.parameters)
    values, slopes = predict(plan, np.array([*start.values(), 0.0]))
    differences = np.transpose([(growth(plan + each) - growth(plan - each)) / 2e-4 for each in 1e-4 * np.eye(3)])
    assert 0.005 * values[:, 0] == approx(growth(plan), rel=1e-3)
    assert 0.005 * slopes[:, 0] == approx(differences, abs=0.02)


@pytest.mark.parametrize("case", ["yeast", "two inputs"])
@pytest.mark.parametrize("share", [np.inf, 0.1], ids=["free", "limited moves"])
def test_on_a_mild_model_the_stiff_path_finds_what_ipopt_finds(case, share):
    problem, model = problem_of(case), CASES[case][0]
    moves = {each.name: share * span for each, span in zip(problem.moved, problem.high - problem.low, strict=False)}
    sqp = Sqp(problem, Prediction(problem, model, defaults(model.parameters)), problem.largest_moves(moves, 1.0))
    cost, ipopt = casadi.Function("cost", [problem.plan, problem.data], [problem.unrolled.cost]), Ipopt(problem, moves)
    for guess, data in draws(case, 5):
        found, expected = sqp(guess, data), ipopt(guess, data)
        assert found.status == expected.status == SolverStatus.SOLVED
        assert float(cost(found.plan, data)) == approx(float(cost(expected.plan, data)), rel=1e-4)


def test_a_prediction_that_cannot_be_made_is_named_and_the_fallback_acts_until_it_can():
    culture = Culture(nmpc(), period_h=0.01, model=Runaway(), biomass=30.0, glucose=0.002, acetate=1.0)
    [first, second], _ = culture.run(2, growth_rate=0.2)
    assert second.signals == {"solver_status.feed_flow": 6, "fallback.feed_flow": 2}
    assert second.problem.endswith("a PID: the model gives no accurate prediction from this state")
    assert second.inputs["feed_flow"] > first.inputs["feed_flow"]
    culture.states["acetate"] = 0.0
    assert not problems(culture.run(1, growth_rate=0.2)[0])


def test_a_study_in_bulk_gives_no_plan_for_a_sample_that_has_turned_stiff():
    controller = Culture(nmpc(), period_h=0.01, half_saturation=0.5).controller
    states = {"biomass": [1.0, 200.0], "glucose": [0.25, 0.25], "acetate": [0.0, 0.0], "volume": [1.0, 1.0]}
    cycle = Cycle(0.0, 0.0, states, {"feed_flow": np.array([0.001, 0.16])}, {"growth_rate": Reference(0.2)})
    mild, stiff = FastNmpcs(controller, controller.solver).step(cycle)["feed_flow"]
    assert mild == approx(0.2 / 0.5 / 500, rel=0.01) and np.isnan(stiff)
