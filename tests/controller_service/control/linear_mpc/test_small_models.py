import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares

from controller_service.control.controller import Cycle
from controller_service.control.linear_mpc.linearised import Linearised
from controller_service.control.linear_mpc.orbit import open_loop_cycle
from controller_service.control.linear_mpc.regulator import Regulator
from controller_service.control.linear_mpc.riccati import riccati
from controller_service.control.reference import Reference
from controller_service.loop_spec import Limits
from process_models.model import Model, Variable
from simulator.plant import Plant
from tests.support.control.linear_mpc import PERIOD_H, closed_loop, linear_mpc

LIMITS = {"u": Limits(-2, 2), "v": Limits(-2, 2)}


class Hopf(Model):
    """Left alone it circles at radius √growth, with `turning` radians an hour."""

    states = (Variable("a", "", 0.05, low=-math.inf), Variable("b", "", low=-math.inf))
    inputs = tuple(Variable(name, "", low=-math.inf) for name in ("u", "load", "v"))
    parameters = (Variable("growth", "", 0.25), Variable("turning", "", 2.0))
    outputs = (Variable("total", ""),)
    longest_step_h = 0.05

    def rates(self, at):
        a, b = at["a"], at["b"]
        growth = at["growth"] - a**2 - b**2
        return {
            "a": growth * a - at["turning"] * b + at["u"] - at["load"],
            "b": growth * b + at["turning"] * a + at["v"],
        }

    def derive(self, at):
        return {"total": at["a"] + at["b"] + at["u"]}


def hopf_mpc(limits=LIMITS, **keys):
    tables = {"track": {"a": 0.1, "b": 0.1}, "measurement_noise": {"a": 0.01, "b": 0.01}}
    return linear_mpc(Hopf(), limits, **{**tables, "drift": {"a": 0.05, "b": 0.05}, **keys})


def hopf_plant(a=0.5, **parameters):
    return Plant(Hopf(), {"growth": 0.25, "turning": 2.0, **parameters}, {"a": a})


def linearised(growth=0.25):
    return Linearised(Hopf(), {"growth": growth, "turning": 2.0}, {"u": 0, "load": 0, "v": 0}, {}, PERIOD_H)


def cycle(a=0.1, **applied):
    references = {"a": Reference(0), "b": Reference(0)}
    return Cycle(0.0, PERIOD_H, {"a": a, "b": 0.0}, {"u": 0, "load": 0, "v": 0, **applied}, references)


def test_the_hold_is_exact_at_the_unstable_equilibrium():
    linear, pole = linearised(), 0.25 + 2j
    turned, pushed = np.exp(pole * PERIOD_H), np.expm1(pole * PERIOD_H) / pole
    assert linear.equilibrium == approx([0, 0], abs=1e-12)
    assert linear.transition[:, 0] == approx([turned.real, turned.imag])
    assert linear.forcing[:, 0] == approx([pushed.real, pushed.imag])


def test_the_cycle_has_the_radius_and_period_of_the_closed_form():
    orbit = open_loop_cycle(linearised())
    assert np.linalg.norm(orbit(np.linspace(0, 9, 30)), axis=1) == approx(0.5, rel=2e-3)
    assert orbit(1 + 10 * math.pi) == approx(orbit(1), abs=2e-3)


def test_a_stable_model_has_no_cycle_to_induce():
    with pytest.raises(ValueError, match="does not oscillate by itself"):
        open_loop_cycle(linearised(growth=-0.1))


def test_doubling_agrees_with_scipys_riccati_solver():
    a, b = np.hsplit(np.random.default_rng(0).normal(size=(6, 8)) * 0.6, [6])
    assert riccati(a, b, np.eye(6), "") == approx(solve_discrete_are(a, b, np.eye(6), np.eye(2)), rel=1e-8)


def test_an_unstable_mode_out_of_reach_is_refused():
    with pytest.raises(ValueError, match="cannot move"):
        Regulator(np.diag([1.1, 0.5]), np.array([[0.0], [1.0]]), np.eye(2, 3), np.ones(1), np.ones(1), 5)


def test_the_plan_is_the_optimum_of_a_long_horizon_with_limits():
    linear, effort, moves = linearised(), np.array([1.0, 0.5]), np.array([0.3, 0.6])
    a, b, start, last = linear.transition, linear.forcing[:, [0, 2]], np.array([0.5, 0.0]), np.array([0.1, -0.2])

    def terms(inputs):
        state, before, found = start, last, []
        for now in inputs.reshape(-1, 2):
            state = a @ state + b @ now
            found += [state / 0.2, now / effort, (now - before) / moves]
            before = now
        return np.concatenate(found)

    limit = np.array(6 * [0.4] + 44 * [np.inf])
    slopes = np.transpose([terms(each) - terms(0 * each) for each in np.eye(50)])
    best = least_squares(terms, np.zeros(50), lambda _: slopes, (-limit, limit)).x
    plan = Regulator(a, b, np.eye(2, 4) / 0.2, effort, moves, 3).plan(start, last, np.full(2, -0.4), np.full(2, 0.4))
    assert plan.min() == approx(-0.4)
    assert plan.ravel() == approx(best[:6], abs=2e-3)


@pytest.mark.parametrize(
    ("limits", "setpoints", "measured"),
    [
        (LIMITS, {"a": 0.2, "b": -0.1}, ["a", "b"]),
        (LIMITS, {"total": 0.3}, ["total"]),
        ({"u": Limits(-2, 2)}, {"b": 0.2}, ["a", "b"]),
    ],
)
def test_a_wrong_model_leaves_no_offset(limits, setpoints, measured):
    mpc = hopf_mpc(limits, track=dict.fromkeys(setpoints, 0.1), measurement_noise=dict.fromkeys(measured, 0.01))
    run = closed_loop(mpc, hopf_plant(turning=2.3), 60, setpoints)
    assert {name: run[name][-1] for name in setpoints} == approx(setpoints, abs=1e-3)


def test_a_set_point_out_of_reach_rests_on_the_limit_and_winds_nothing_up():
    mpc, plant = hopf_mpc({"u": Limits(-0.5, 0.5), "v": Limits(-2, 2)}), hopf_plant()
    run = closed_loop(mpc, plant, 30, {"a": 0, "b": 0.5})
    assert run["u"].max() == run["u"][-1] == approx(0.5)
    assert closed_loop(mpc, plant, 5, {"a": 0, "b": 0})["b"][-1] == approx(0, abs=0.01)


def test_an_input_that_something_else_moves_is_countered_at_once():
    run = closed_loop(hopf_mpc(), hopf_plant(a=0), 3, {"a": 0, "b": 0}, deliver=lambda asked: {**asked, "load": 0.3})
    assert run["u"][-1] == approx(0.3, abs=1e-3)


def test_the_inputs_keep_their_initial_values_until_the_start():
    run = closed_loop(hopf_mpc(start_after="2 h", nominal={"u": 0.1}), hopf_plant(), 3, {"a": 0, "b": 0})
    assert np.flatnonzero(run["u"])[0] == 20


def test_the_state_comes_back_through_json():
    first, second = hopf_mpc(), hopf_mpc()
    closed_loop(first, hopf_plant(), 1, {"a": 0, "b": 0})
    second.restore(json.loads(json.dumps(first.state())))
    assert second.step(cycle()) == first.step(cycle()) != hopf_mpc().step(cycle())


def test_after_a_pause_the_filter_forgets_the_phase():
    mpc = hopf_mpc()
    mpc.restore({"estimate": [0.5, 0.0, 0.0, 0.0], "stale": False})
    mpc.engage(cycle(a=0))
    assert mpc.step(cycle(a=0)).inputs == approx({"u": 0, "v": 0}, abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"inputs": ["load"]}, "movable input"),
        ({"track": {"c": 1}}, "model variable"),
        ({"measurement_noise": {"a": 0}}, "above zero"),
        ({"nominal": {"u": 3}}, "between its min and max"),
        ({"limits": {"u": Limits(0, math.inf)}}, "finite max"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        hopf_mpc(**keys)


class DenseChemostat(Model):
    states = (Variable("biomass", "g/L", 1.0), Variable("glucose", "g/L", 50.0))
    inputs = (Variable("dilution_rate", "1/h"),)

    def rates(self, at):
        growth, dilution = 0.6 * at["glucose"] / (0.001 + at["glucose"]), at["dilution_rate"]
        return {
            "biomass": (growth - dilution) * at["biomass"],
            "glucose": dilution * (200 - at["glucose"]) - 2 * growth * at["biomass"],
        }


def test_a_stiff_culture_is_held_exactly_at_the_equilibrium_that_it_reaches():
    linear = Linearised(DenseChemostat(), {}, {"dilution_rate": 0.2}, {"biomass": 40.0, "glucose": 120.0}, 0.1)
    assert linear.equilibrium == approx([(200 - 0.0005) / 2, 0.0005])
    assert np.sort(np.linalg.eigvals(linear.transition)) == approx([0, math.exp(-0.2 * 0.1)], abs=1e-8)


class HopfWithLag(Hopf):
    states = (*Hopf.states, Variable("shown", "", low=-math.inf))

    def rates(self, at):
        return {**super().rates(at), "shown": 1e7 * (at["a"] - at["shown"])}


def test_the_cycle_of_a_stiff_model_is_found():
    linear = Linearised(HopfWithLag(), {"growth": 0.25, "turning": 2.0}, {"u": 0, "load": 0, "v": 0}, {}, PERIOD_H)
    assert np.linalg.norm(open_loop_cycle(linear)(np.linspace(0, 9, 30))[:, :2], axis=1) == approx(0.5, rel=2e-3)
