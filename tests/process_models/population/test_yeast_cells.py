import casadi
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from process_models.model import defaults
from process_models.population.division import division, symmetric_beta
from process_models.population.grid import MassGrid
from process_models.population.shape import ticks_in
from process_models.population.transport import transport
from process_models.population.yeast_cells import YeastCells
from process_models.symbolic import declare, pack, stack
from simulator.plant import Plant

PARAMETERS = defaults(YeastCells.parameters)


def at_start(model, **given):
    return {name: float(value) for name, value in model.derive(PARAMETERS | model.start(given, PARAMETERS)).items()}


def equations(model):
    state, states = declare("state", model.states)
    dilution = casadi.SX.sym("dilution")
    rates = stack(model.rates({**PARAMETERS, **states, "dilution_rate": dilution}), model.states)
    return state, dilution, rates


# From an independent implementation.
@pytest.mark.parametrize(
    ("points", "density", "count", "mean"),
    [(51, 8.951e20, 3.640e10, 4.423e-11), (150, 8.979e20, 3.607e10, 4.463e-11), (2400, 8.991e20, 3.589e10, 4.486e-11)],
)
def test_the_stationary_distribution_has_the_reference_values_and_the_papers_density(points, density, count, mean):
    found = at_start(YeastCells(points), biomass=1.61)
    assert found["cell_density"] == approx(density, rel=2e-4)
    assert found["cell_count"] == approx(count, rel=2e-4)
    assert found["mean_cell_mass"] == approx(mean, rel=2e-4, abs=0)
    assert found["cell_density"] == approx(8.992e20, rel=5e-3)


@pytest.mark.parametrize(("dilution_rate", "biomass"), [(0.2, 1.62490), (0.3, 1.54273)])
def test_one_shape_is_a_stable_steady_state_at_each_dilution_rate(dilution_rate, biomass):
    model = YeastCells()
    state, dilution, rates = equations(model)
    point = pack(model.start({"biomass": biomass}, PARAMETERS), model.states)
    slopes, jacobian = casadi.Function("f", [state, dilution], [rates, casadi.jacobian(rates, state)])(
        point, dilution_rate
    )
    assert np.abs(slopes.full()[:-1]).max() < 1e-4 * point.max()
    # Biomass plus yield times substrate washes out at the dilution rate, and nothing is slower.
    assert np.linalg.eigvals(jacobian.full()).real.max() == approx(-dilution_rate, rel=1e-3)


def test_the_first_moment_follows_the_mass_balance_through_a_transition_and_the_plant_follows_the_equations():
    model, given = YeastCells(51), {"biomass": 1.61, "mean_cell_mass": 3.5e-11}
    state, dilution, rates = equations(model)
    full = casadi.Function("f", [state, dilution], [rates])
    plant, point = Plant(model, PARAMETERS, given), pack(model.start(given, PARAMETERS), model.states)
    totals = [1.61, 9.2 - 1.61 / 0.1847]

    def balance(_, totals, rate):
        uptake = 2.966 * totals[1] / (0.7 + totals[1])
        return [(0.1847 * uptake - rate) * totals[0], rate * (9.2 - totals[1]) - uptake * totals[0]]

    for hour, rate in enumerate([0.22371, 0.20139, 0.16170, 0.10905, 0.05637, 0.03654], start=1):
        totals = solve_ivp(balance, (0, 1), totals, args=(rate,), rtol=1e-10, atol=1e-12).y[:, -1]
        point = solve_ivp(lambda _, x, rate: full(x, rate).elements(), (0, 1), point, args=(rate,), rtol=1e-8).y[:, -1]
        plant.set_inputs({"dilution_rate": rate})
        plant.advance_to(hour)
        for cells in (point[:-1], plant.distribution()):
            assert model.grid.weights(1) @ cells == approx(totals[0], rel=1e-6)
        assert plant.distribution() == approx(point[:-1], abs=2e-4 * point.max())
        assert plant.value("cell_density") == approx(point[14], rel=2e-4)
    assert totals[0] == approx(1.69, abs=1e-3)


def test_no_mass_is_lost_when_cells_reach_the_end_of_the_grid():
    dynamics = YeastCells(51).dynamics(PARAMETERS | {"division_constant": 0.0})
    assert dynamics.mass_weights @ dynamics.advance(dynamics.stationary[::-1], 20_000) == approx(
        dynamics.mass_weights @ dynamics.stationary[::-1], rel=1e-9
    )


def test_a_step_of_the_shape_is_the_matrix_exponential():
    dynamics = YeastCells(51).dynamics(PARAMETERS)
    assert dynamics.advance(np.eye(51), ticks_in(0.75)) == approx(expm(0.75 * dynamics.operator), abs=1e-10)


def test_a_change_of_the_plants_division_mass_leads_to_the_new_stationary_shape():
    model, changed = YeastCells(51), {"division_mass": 7e-11}
    plant = Plant(model, PARAMETERS, {"dilution_rate": 0.3}, [(1.0, changed)])
    plant.advance_to(1.0)
    assert plant.value("mean_cell_mass") == approx(4.423e-11, rel=2e-4, abs=0)
    plant.advance_to(30.0)
    assert plant.distribution() / plant.value("biomass") == approx(
        model.dynamics(PARAMETERS | changed).stationary, rel=1e-3
    )


def test_division_adds_one_cell_and_no_mass():
    grid = MassGrid.interior(1.0, 40)
    change = division(grid, symmetric_beta(40))[:, 1:]
    assert change.sum(axis=0) == approx(1)
    assert grid.masses @ change == approx(0, abs=1e-12)


def test_a_fifth_order_stencil_differentiates_a_smooth_flux_closely():
    grid = MassGrid(0.005, 0.01, 100)
    flux = np.exp(-(((grid.masses - 0.5) / 0.1) ** 2))
    stencil = {offset: weight / 60 for offset, weight in enumerate([2, -13, 47, 27, -3], start=-2)}
    assert transport(grid, stencil) @ flux == approx(200 * (grid.masses - 0.5) * flux, abs=1e-3)
