import functools

import casadi
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from controller_service.control.nmpc.ipopt import Ipopt
from controller_service.control.nmpc.newton import ProjectedNewton
from controller_service.control.nmpc.problem import Horizon, Objective, Problem, SoftLimit, SolverStatus
from controller_service.loop_spec import Limits
from process_models.model import defaults
from process_models.oxygen.microbioreactor import MembraneMicrobioreactor
from process_models.yeast import YeastChemostat
from tests.support.control.nmpc import Mixer

CASES = {  # model, learned parameters, limits, objective, horizon, and the range of each entry of the data
    "oxygen": (
        MembraneMicrobioreactor(),
        ["growth_rate", "specific_oxygen_uptake"],
        {"inlet_oxygen": Limits(100, 476.19)},
        Objective(minimise={"squared_growth_loss": 1e6}),
        Horizon(10, 1 / 360),
        [(100, 400), (-250, 0), (-1, 1), (-1, 1), (1, 25), (0.3, 0.6), (15, 25), (100, 400)],
    ),
    "yeast": (
        YeastChemostat(),
        ["pump_gain"],
        {"dilution_rate": Limits(0, 0.5)},
        Objective(
            {"biomass": 0.01},
            {"growth_rate": -1},
            {"dilution_rate": 0.05},
            {"substrate": SoftLimit(Limits(0.3, 0.8), 1)},
        ),
        Horizon(5, 0.03),
        [(1.5, 1.6), (0.2, 1), (0.8, 1.2), (0, 0.5)] + [(1.53, 1.57)] * 5,
    ),
    "two inputs": (
        Mixer(),
        [],
        {"v": Limits(0, 2), "u": Limits(-1, 1)},
        Objective({"a": 0.5, "b": 1}, {"effort": 1, "v": 0.2}, {"u": 1}, {"product": SoftLimit(Limits(-0.1, 0.3), 2)}),
        Horizon(4, 0.2),
        [(-1, 1), (0, 1), (-1, 1), (0, 0.5), (0, 2)] + [(-2, 2), (0, 1)] * 4,
    ),
}


@functools.cache
def problem_of(case):
    model, *rest, _ = CASES[case]
    return Problem(model, defaults(model.parameters), *rest)


def draws(case, count):
    problem, random = problem_of(case), np.random.default_rng(0)
    return [
        (random.uniform(problem.low, problem.high), random.uniform(*np.array(CASES[case][-1]).T)) for _ in range(count)
    ]


def function(problem, *results):
    return casadi.Function("f", [problem.plan, problem.data], list(results))


@pytest.mark.parametrize("case", CASES)
def test_the_assembled_derivatives_are_those_of_the_cost(case):
    problem = problem_of(case)
    both = function(
        problem,
        problem.unrolled.hessian,
        problem.unrolled.gradient,
        *casadi.hessian(problem.unrolled.cost, problem.plan),
    )
    for plan, data in draws(case, 10):
        found = [each.full() for each in both(plan, data)]
        for assembled, direct in zip(found[:2], found[2:], strict=True):
            assert assembled == approx(direct, abs=1e-10 * np.abs(direct).max())


def test_the_cost_is_the_sum_of_its_terms_along_the_prediction():
    problem, [(plan, data)] = problem_of("two inputs"), draws("two inputs", 1)
    model, at, total = Mixer(), dict(zip(["a", "b", "u", "load", "v"], data, strict=False)), 0
    for (v, u), (a, b) in zip(plan.reshape(-1, 2), data[5:].reshape(-1, 2), strict=True):
        total += (u - at["u"]) ** 2 + 0.2 * v
        at = model.observe(model.advance_in_steps({**at, "u": u, "v": v}, 0.2, 1))
        total += ((at["a"] - a) / 0.5) ** 2 + (at["b"] - b) ** 2 + model.costs(at)["effort"]
        total += (max(0, at["product"] - 0.3, -0.1 - at["product"]) / 2) ** 2
    assert float(function(problem, problem.unrolled.cost)(plan, data)) == approx(total)


@pytest.mark.parametrize("case", CASES)
def test_from_any_start_the_fast_path_finds_what_ipopt_finds(case):
    problem = problem_of(case)
    fast, general = ProjectedNewton(problem), Ipopt(problem, {})
    for guess, data in draws(case, 30):
        found, expected = fast(guess, data), general(guess, data)
        assert found.status == expected.status == SolverStatus.SOLVED
        assert found.plan == approx(expected.plan, abs=1e-5 * (problem.high - problem.low).max())
        assert np.all((problem.low <= found.plan) & (found.plan <= problem.high))


@pytest.mark.parametrize("case", CASES)
def test_the_fast_path_finds_what_scipy_finds(case):
    problem = problem_of(case)
    fast, both = (
        ProjectedNewton(problem),
        function(problem, problem.unrolled.cost, casadi.gradient(problem.unrolled.cost, problem.plan)),
    )
    options = {"bounds": np.column_stack([problem.low, problem.high]), "options": {"ftol": 1e-15, "gtol": 1e-10}}
    for guess, data in draws(case, 4):
        expected = minimize(
            lambda plan, data: [each.full().squeeze() for each in both(plan, data)],
            guess,
            (data,),
            "L-BFGS-B",
            True,
            **options,
        )
        assert fast(guess, data).plan == approx(expected.x, abs=1e-4 * (problem.high - problem.low).max())


@pytest.mark.parametrize("solver", [ProjectedNewton, lambda problem: Ipopt(problem, {})], ids=["fast", "ipopt"])
@pytest.mark.parametrize("biomass", [np.nan, np.inf, 1e200])
def test_a_prediction_that_is_not_finite_gives_no_plan_and_spoils_no_later_solve(solver, biomass):
    solve, [(guess, data)] = solver(problem_of("oxygen")), draws("oxygen", 1)
    before, spoiled = solve(guess, data).plan, data.copy()
    spoiled[4] = biomass
    assert solve(guess, spoiled) == (SolverStatus.NOT_FINITE, None)
    assert solve(guess, data).plan == approx(before)
