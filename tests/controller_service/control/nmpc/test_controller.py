import json

import numpy as np
import pytest
from pytest import approx

from controller_service.control.controller import LATE
from controller_service.control.nmpc.problem import Solution, SolverStatus
from controller_service.control.reference import Reference, Transition
from tests.support.control.nmpc import PERIOD_H, mixer_cycle, mixer_nmpc

both_solvers = pytest.mark.parametrize("solver", ["auto", "ipopt"])


def closed_loop(nmpc, steps, target=0.0, u=0.0, load=0.0):
    """Return each input, and the level that it led to."""
    level, rows = 0.0, []
    for index in range(steps):
        decision = nmpc.step(mixer_cycle(level, target=target, time_h=index * PERIOD_H, u=u, load=load))
        assert not decision.problem
        u = decision.inputs["u"]
        level += PERIOD_H * (u - load)
        rows.append((u, level))
    return np.array(rows).T


@both_solvers
def test_it_sees_a_transition_coming_and_follows_it_with_no_lag(solver):
    reference = Reference(0.0, (Transition(0.0, 0.5, 1.0, start_h=0.5),))
    _, levels = closed_loop(mixer_nmpc(track={"a": 0.01}, solver=solver), 20, reference, load=0.1)
    assert levels == approx([reference.at(PERIOD_H * index)[0] for index in range(1, 21)], abs=1e-6)


def test_it_sets_off_early_for_a_transition_that_is_too_steep():
    _, levels = closed_loop(mixer_nmpc(track={"a": 0.01}), 20, Reference(0.0, (Transition(0.0, 0.7, 0.01, 0.95),)))
    assert levels[5:13] == approx(np.arange(8) / 10, abs=1e-4)  # at full speed, and halfway at the step


@both_solvers
@pytest.mark.parametrize("sign", [1, -1])
def test_a_distant_set_point_is_approached_at_the_inputs_limit(solver, sign):
    inputs, _ = closed_loop(mixer_nmpc(track={"a": 0.01}, solver=solver), 7, sign * 0.45)
    assert sign * inputs == approx([1, 1, 1, 1, 0.5, 0, 0], abs=1e-5)
    assert np.abs(inputs).max() <= 1


@both_solvers
def test_a_move_penalty_is_weighed_against_the_error(solver):
    nmpc = mixer_nmpc(track={"a": 0.1}, moves={"u": 0.5}, horizon=1, solver=solver)
    # (u − 1)² + 4 (u − 0.5)² is least at 0.6.
    assert nmpc.step(mixer_cycle(target=0.1, u=0.5)).inputs == approx({"u": 0.6})


@both_solvers
def test_a_linear_economic_cost_drives_each_input_to_the_right_limit(solver):
    nmpc = mixer_nmpc(inputs=["v", "u"], minimise={"u": 1, "v": -1}, solver=solver)
    assert nmpc.step(mixer_cycle()).inputs == approx({"u": -1, "v": 2}, abs=1e-6)


@both_solvers
@pytest.mark.parametrize(("sign", "limit"), [(1, {"max": 0.5}), (-1, {"min": -0.5})])
def test_a_soft_limit_gives_way_until_its_cost_balances_the_gain(solver, sign, limit):
    nmpc = mixer_nmpc(minimise={"a": -sign}, soft_limits={"a": {**limit, "tolerance": 0.1}}, solver=solver)
    assert sign * closed_loop(nmpc, 12)[1, -1] == approx(0.5 + 0.1**2 / 2, abs=1e-6)
    assert nmpc.step(mixer_cycle(a=sign * 5.0)).inputs == approx({"u": -sign})  # far beyond it there is still a plan


@pytest.mark.parametrize(
    "keys",
    [
        {"max_move": {"u": 0.1}},
        {"max_rates": {"u": 1 / 3600}},
        {"max_move": {"u": 0.1}, "max_rates": {"u": 1.0}},
        {"max_move": {"u": 0.3}, "step": "0.3 h"},
        {"max_rates": {"u": 1 / 3600}, "step": "0.3 h"},
    ],
    ids=str,
)
def test_the_input_moves_no_faster_than_its_limit(keys):
    inputs, levels = closed_loop(mixer_nmpc(track={"a": 0.1}, **keys), 50, 0.5)
    assert inputs[:3] == approx([0.1, 0.2, 0.3], abs=1e-6)
    assert np.abs(np.diff(inputs)).max() < 0.1 + 1e-8
    assert levels[-1] == approx(0.5, abs=0.01)


def test_a_move_limit_holds_only_its_own_input():
    nmpc = mixer_nmpc(inputs=["u", "v"], minimise={"u": -1, "v": -1}, max_move={"v": 0.25})
    assert nmpc.step(mixer_cycle()).inputs == approx({"u": 1, "v": 0.25}, abs=1e-6)


def test_from_outside_the_limits_moves_count_from_the_nearest_limit():
    inputs, _ = closed_loop(mixer_nmpc(track={"a": 0.1}, max_move={"u": 0.1}), 2, 0.5, u=-3.0)
    assert inputs == approx([-0.9, -0.8], abs=1e-6)


def test_an_old_plan_is_followed_and_drawn_by_the_time_that_has_passed():
    nmpc = mixer_nmpc(track={"a": 0.1}, horizon=3, step="0.2 h")
    nmpc.conclude(mixer_cycle(), Solution(SolverStatus.SOLVED, np.array([0.1, 0.2, 0.3])))
    assert [nmpc.conclude(mixer_cycle(), LATE).inputs["u"] for _ in range(3)] == [0.1, 0.2, 0.2]
    [drawn] = nmpc.curves()
    assert drawn.axis.positions == approx([0, 6, 18])
    assert [nmpc.conclude(mixer_cycle(), LATE).signals["fallback.u"] for _ in range(3)] == [1, 1, 2]
    assert not nmpc.curves()


def test_without_an_estimate_the_pid_moves_its_input_and_the_others_are_held():
    nmpc = mixer_nmpc(inputs=["u", "v"], track={"a": 0.1})
    decision = nmpc.step(mixer_cycle(target=0.1, u=0.4, v=0.7)._replace(values={"a": 0.0}))
    assert decision.inputs == approx({"u": 0.4 + 2 * 0.1 * PERIOD_H, "v": 0.7})
    assert decision.signals == {"solver_status.u": 4, "fallback.u": 2}


def test_it_carries_on_the_same_from_a_state_saved_as_json():
    original, copy = (mixer_nmpc(track={"a": 0.1}, horizon=3) for _ in range(2))
    cycle = mixer_cycle(target=0.15)
    original.step(cycle)
    for _ in range(5):
        copy.restore(json.loads(json.dumps(original.state(), allow_nan=False)))
        assert copy.conclude(cycle, LATE) == original.conclude(cycle, LATE)
