import numpy as np
import pytest
from scipy.integrate import solve_ivp

from process_models.model import Model, Variable, defaults
from process_models.yeast import YeastChemostat
from simulator.plant import Plant, PlantDiverged


def yeast(initial, **changes):
    return Plant(YeastChemostat(), defaults(YeastChemostat.parameters) | changes, initial)


def mass_balance(_, state, rate, half_saturation):
    biomass, substrate = state
    uptake = 2.966 * substrate / (half_saturation + substrate)
    return [(0.1847 * uptake - rate) * biomass, rate * (9.2 - substrate) - uptake * biomass]


@pytest.mark.parametrize("half_saturation", [0.7, 0.002], ids=["published", "stiff"])
def test_it_follows_scipy_through_starvation_and_changes_of_feed(half_saturation):
    state = [0.5, 4.0]
    plant = yeast({"biomass": 0.5, "substrate": 4.0}, half_saturation=half_saturation, pump_gain=0.8)
    for index, rate in enumerate([0.0, 0.0, 0.3, 0.5, 0.05]):
        plant.set_inputs({"dilution_rate": rate})
        plant.advance_to(2.0 * (index + 1))
        arguments = (0.8 * rate, half_saturation)
        state = solve_ivp(mass_balance, (0, 2), state, "LSODA", args=arguments, rtol=1e-11, atol=1e-13).y[:, -1]
        assert [plant.value("biomass"), plant.value("substrate")] == pytest.approx(state, abs=1e-6)


def test_with_the_pumps_off_all_substrate_becomes_cells():
    plant = yeast({"biomass": 1.61})
    plant.advance_to(10)
    assert plant.value("biomass") == pytest.approx(1.69924, abs=1e-5)
    assert 0 <= plant.value("substrate") < 1e-9


@pytest.mark.parametrize(("rate", "sign"), [(0.50908, 1), (0.50910, -1)])
def test_washout_begins_at_the_growth_rate_on_fresh_feed(rate, sign):
    plant = yeast({"biomass": 1e-6, "dilution_rate": rate})
    plant.advance_to(5)
    assert np.sign(plant.value("biomass") - 1e-6) == sign


def test_a_solution_that_blows_up_is_reported_with_its_time():
    class Runaway(Model):
        states = (Variable("x", "", 1.0),)

        def rates(self, at):
            return {"x": at["x"] ** 2}  # x = 1 / (1 − t)

    with pytest.raises(PlantDiverged, match="after 1 h"):
        Plant(Runaway(), {}, {}).advance_to(2)


def test_a_plant_that_grows_ever_stiffer_is_followed():
    class Stiffening(Model):
        states = (Variable("cells", "", 1.0), Variable("virus", "", 1.0))

        def rates(self, at):
            return {"cells": at["cells"], "virus": 1 - at["cells"] * at["virus"]}

    plant = Plant(Stiffening(), {}, {})
    for quarter in range(121):
        plant.advance_to(quarter / 4)
    assert [plant.value("cells"), plant.value("virus")] == pytest.approx(np.exp([30, -30]), rel=1e-4, abs=0)


def test_a_state_that_is_tiny_in_its_unit_is_as_accurate_as_any():
    class Hormone(Model):
        states = (Variable("x", "mol/L", 1e-12),)

        def rates(self, at):
            return {"x": -250 * at["x"]}

    plant = Plant(Hormone(), {}, {})
    plant.advance_to(0.02)
    assert plant.value("x") == pytest.approx(1e-12 * np.exp(-5), rel=1e-4, abs=0)


def test_parameters_change_at_their_times_and_state_and_inputs_carry_on():
    class Filling(Model):
        states, inputs, parameters = (Variable("x", ""),), (Variable("u", ""),), (Variable("a", ""), Variable("b", ""))

        def rates(self, at):
            return {"x": at["a"] * at["b"] * at["u"]}

    plant = Plant(Filling(), {"a": 1, "b": 1}, {"u": 2}, [(0.25, {"a": 3}), (0.75, {"b": 5}), (2, {"a": 0})])
    plant.advance_to(1)
    assert [plant.value(name) for name in "xab"] == pytest.approx([2 * (0.25 + 0.5 * 3 + 0.25 * 15), 3, 5])
