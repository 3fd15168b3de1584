import math

import casadi
import numpy as np
import pytest
from scipy.linalg import expm

from process_models.integration.explicit import checked_steps
from process_models.integration.integrator import IntegrationError, Integrator
from process_models.model import Model, Variable
from tests.support.models.monod import MODEL, Culture, step_errors


def model_of(rates, count, **ranges):
    names = "abc"[:count]

    class Typed(Model):
        states = tuple(Variable(name, "", **ranges) for name in names)

        def rates(self, at):
            return dict(zip(names, rates(*(at[name] for name in names)), strict=True))

    return Typed()


@pytest.mark.parametrize("case", [(0.001, 100, 1), (0.001, 100, 600), (0.03, 1, 10), (1, 100, 60)], ids=str)
def test_one_step_of_a_monod_culture_agrees_with_radau_in_integrator_plant_and_ekf(case):
    assert step_errors(Culture(*case)).max() < 1e-4


@pytest.mark.parametrize("units", [(1, 1, 1), (1e11, 1e-12, 1e3)], ids=str)
def test_robertsons_reactions_come_out_as_published_in_any_units(units):
    def rates(*states):
        a, b, c = (state / unit for state, unit in zip(states, units, strict=True))
        plain = (-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2)
        return [rate * unit for rate, unit in zip(plain, units, strict=True)]

    found = Integrator(model_of(rates, 3), {}).advance([units[0], 0, 0], [], 40)
    assert found / units == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-5)


@pytest.mark.parametrize("speed", [3.0, 30.0, 3.6e6])
def test_sensitivities_are_right_even_where_the_states_rest(speed):
    class Lags(Model):
        states, inputs, parameters = (Variable("a", ""), Variable("b", "")), (Variable("u", ""),), (Variable("k", ""),)

        def rates(self, at):
            return {"a": speed * (at["k"] * at["u"] - at["a"]), "b": at["a"] - at["b"]}

    exact = expm(np.array([[-speed, 0, 2 * speed, 3 * speed], [1, -1, 0, 0], [0] * 4, [0] * 4]))[:2]
    state, *slopes = Integrator(Lags(), {}, ["k"]).linearise([6, 6], [2], 1.0, [3])
    assert state == pytest.approx([6, 6])
    assert np.hstack(slopes) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    ("rates", "start", "expected"),
    [
        (lambda a, b: [-1, a], [1, 0], [0, 0.5]),
        (lambda a, b: [1, a - 1], [0, 0.1], [3, 2]),
        (lambda a, b: [2, a], [4, 0], [5, 14.75]),
        (lambda a, b: [1, casadi.if_else(a > 1, 1, 0)], [0, 0], [3, 2]),
        (lambda a, b: [-casadi.sqrt(a), 0], [1, 0], [0, 0]),
    ],
    ids=["runs out", "leaves its bound again", "fills up", "switches on", "drains"],
)
def test_it_follows_bounds_and_kinks(rates, start, expected):
    class Capped(type(model_of(rates, 2))):
        states = (Variable("a", "", high=5), Variable("b", ""))

    assert Integrator(Capped(), {}).linearise(start, [], 3).state == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda a, b: [0, b**2], "no finite solution for 'b'"),
        (lambda a, b: [b, casadi.log(a - 2)], "no finite solution for 'b'"),
        (lambda a, b: [casadi.if_else(a > 0, -1, 1), 0], "accurately where 'a' is"),
    ],
    ids=["blows up", "undefined", "chatters"],
)
def test_what_cannot_be_integrated_is_an_error_that_names_the_state(rates, message):
    with pytest.raises(IntegrationError, match=message):
        Integrator(model_of(rates, 2), {}).advance([1, 1], [], 2)


def test_a_model_with_an_exact_step_is_stepped_by_it():
    class Decay(Model):
        states, longest_step_h = (Variable("a", ""),), math.inf

        def advance(self, at, hours):
            return {"a": at["a"] * casadi.exp(-hours)}

    found = Integrator(Decay(), {}).linearise([2], [], 5)
    assert [found.state.item(), found.by_state.item()] == pytest.approx([2 * math.exp(-5), math.exp(-5)], rel=1e-14)


@pytest.mark.parametrize(
    ("half_saturation", "substrate", "dilution", "is_trusted"),
    [(1.0, 0.5, 0.25, True), (1e-3, 5.0, 0.2, True), (1e-2, 5e-3, 0.2, False), (1e-6, 0.05, 0.0, False)],
    ids=["mild", "saturated", "unstable at rest", "across the pole"],
)
def test_explicit_steps_are_trusted_only_where_they_are_right(half_saturation, substrate, dilution, is_trusted):
    at = {"biomass": 10.0, "substrate": substrate, "dilution_rate": dilution}
    _, doubt = checked_steps(MODEL, Culture(half_saturation, 10.0, 36).parameters | at, 0.01, 1)
    assert (float(doubt) <= 1) == is_trusted
