"""Reference values come from an independent implementation of Hong and Braatz (2021)."""

import functools

import casadi
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.sparse import diags

from process_models.model import defaults
from process_models.oxygen.microbioreactor import LumpedMicrobioreactor, MembraneMicrobioreactor, layers_of
from process_models.symbolic import declare, pack, stack

NOMINAL = defaults(MembraneMicrobioreactor.parameters)
STEP = np.array(
    [  # s; then without cells the sensor, the interface and the lumped model; then the sensor with cells
        [1, 249.9745, 243.9005, 247.5648, 154.4256],
        [2, 248.9839, 234.0957, 243.3426, 153.4217],
        [5, 237.8222, 220.4332, 231.5481, 142.2202],
        [10, 221.2255, 211.2258, 218.4268, 125.5571],
        [15, 211.8254, 206.2532, 210.7618, 116.0905],
        [20, 206.5879, 203.4836, 206.2852, 110.7865],
        [30, 202.0446, 201.0812, 202.1438, 106.1101],
        [60, 200.0611, 200.0323, 200.0851, 103.7261],
    ]
)


class Reactor:
    """Without `modes`, the lumped model. It shows the profile, which for that model is the sensor alone."""

    def __init__(self, modes=None, **changes):
        self.model = model = MembraneMicrobioreactor(modes) if modes else LumpedMicrobioreactor()
        self.parameters = NOMINAL | changes
        (state, states), inlet, seconds = declare("state", model.states), casadi.SX.sym("u"), casadi.SX.sym("t")
        after = model.advance_in_steps({**self.parameters, **states, "inlet_oxygen": inlet}, seconds / 3600, 1)
        shown = model.observe(after)["oxygen_profile" if modes else "dissolved_oxygen"]
        self.step = casadi.Function("step", [state, inlet, seconds], [stack(after, model.states), shown])

    def settled(self, biomass, inlet=250):
        early = {"biomass": biomass * np.exp(-self.parameters["growth_rate"])}
        return self.step(pack(self.model.start(early, self.parameters), self.model.states), inlet, 3600)[0]

    def after_step(self, biomass, times, inlet=200):
        """One row for each time since the inlet left 250 %."""
        return self.step(self.settled(biomass), inlet, np.atleast_2d(times))[1].full().T


reactor = functools.cache(Reactor)


def finite_volumes(at, biomass, times, cells=200):
    """The same step from the balance of each cell, in mmol/L. Returns the 11 depths of the well."""
    membrane, well = at["membrane_thickness"] / cells, at["well_depth"] / cells
    width = np.repeat([membrane, well], cells)
    solubility = np.repeat([at["membrane_solubility"], at["water_solubility"]], cells) / 100
    diffusivity = np.repeat([at["membrane_diffusivity"], at["mixing_factor"] * at["water_diffusivity"]], cells)
    half = width / 2 / (solubility * diffusivity)
    faces = np.concatenate([[1 / half[0]], 1 / (half[:-1] + half[1:]), [0]])
    exchange = diags(1 / (width * solubility)) @ diags([faces[1:-1], -faces[:-1] - faces[1:], faces[1:-1]], [-1, 0, 1])

    def change(time, oxygen):
        gas = 200 + 50 * np.exp(-max(time, 0) * at["gas_flow"] / 3.6 / at["reservoir_volume"])
        rates = exchange @ oxygen
        rates[0] += faces[0] * gas / (width[0] * solubility[0])
        uptake = at["specific_oxygen_uptake"] * biomass * np.exp(at["growth_rate"] * time / 3600) / 3600
        rates[cells:] -= uptake / solubility[cells:]
        return rates

    options = {"method": "BDF", "jac": exchange, "rtol": 1e-8, "atol": 1e-8}
    start = solve_ivp(change, (-600, 0), np.full(2 * cells, 250.0), **options).y[:, -1]
    oxygen = solve_ivp(change, (0, times[-1]), start, t_eval=times, **options).y
    on_faces = (oxygen[:-1] * half[1:, None] + oxygen[1:] * half[:-1, None]) * faces[1:-1, None]
    return np.vstack([on_faces[cells - 1 :: cells // 10], oxygen[-1]]).T


@pytest.mark.parametrize(
    ("inlet", "uptake", "interface", "sensor"),
    [(100, 100, 100 - 50.4788, 100 - 95.6495), (250, 200, 149.0423, 58.7011)],
)
@pytest.mark.parametrize("modes", [2, 10])
def test_the_steady_profile_is_exact_with_any_number_of_modes(modes, inlet, uptake, interface, sensor):
    profile = reactor(modes, growth_rate=0).after_step(uptake / 20, 600, inlet)[0]
    assert [profile[0], profile[-1]] == approx([interface, sensor], abs=1e-3)
    assert reactor(growth_rate=0).after_step(uptake / 20, 600, inlet).item() == approx(sensor, abs=1e-3)


def test_pure_oxygen_holds_half_of_air_saturation_up_to_the_reference_uptake():
    assert reactor(3, growth_rate=0).after_step(445.6 / 20, 600, 476.19)[0, -1] == approx(50, abs=0.05)


@pytest.mark.parametrize(("modes", "from_s"), [(100, 1), (10, 10), (3, 10)])
def test_an_inlet_step_gives_the_reference_values(modes, from_s):
    expected = STEP[STEP[:, 0] >= from_s]
    times = expected[:, 0]
    empty, grown = reactor(modes).after_step(0, times), reactor(modes).after_step(5, times)
    found = np.column_stack([empty[:, -1], empty[:, 0], reactor().after_step(0, times), grown[:, -1]])
    assert found == approx(expected[:, 1:], abs=1e-3)


def test_the_lumped_model_comes_close_when_the_paper_says():
    times = np.arange(0, 30, 0.01)
    gap = np.abs(reactor(10).after_step(0, times)[:, -1] - reactor().after_step(0, times)[:, 0])
    assert (times[gap.argmax()], gap.max()) == (approx(3.40, abs=0.05), approx(7.080, abs=1e-3))
    assert [times[gap > 1][-1], times[gap > 0.2][-1]] == approx([15.29, 21.21], abs=0.05)


@pytest.mark.parametrize("modes", [3, 10])
def test_an_alternating_inlet_gives_the_reference_values(modes):
    state = reactor(modes).settled(5)
    for inlet, sensor in zip([200, 250] * 3, [125.5571, 139.5611, 120.7477, 137.8845, 120.0432, 137.4815], strict=True):
        state, profile = reactor(modes).step(state, inlet, 10)
        assert float(profile[-1]) == approx(sensor, abs=1e-3)


@pytest.mark.parametrize(
    ("modes", "at_samples", "at_any_time"),
    [(2, 3e-5, 2.5), (3, 7e-6, 1.4), (5, 1e-6, 0.39), (10, 5e-8, 0.063), (20, 4e-9, 0.008)],
)
def test_the_error_falls_with_the_number_of_modes(modes, at_samples, at_any_time):
    times = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60]
    error = np.abs(reactor(modes).after_step(5, times) - reactor(100).after_step(5, times))
    assert error[6:].max() < 1.5 * at_samples  # the reference has one digit
    assert error.max() == approx(at_any_time, rel=0.1)


@pytest.mark.parametrize(
    "changes",
    [{}, {"gas_flow": 2.995}, {"water_solubility": 2.0, "mixing_factor": 40, "membrane_thickness": 0.004}],
    ids=["published", "gas as fast as a mode", "other layers"],
)
def test_the_series_agrees_with_finite_volumes(changes):
    expected = finite_volumes(NOMINAL | changes, 5, STEP[:, 0])
    assert reactor(100, **changes).after_step(5, STEP[:, 0]) == approx(expected, abs=1e-3)


@pytest.mark.parametrize("modes", [3, None], ids=["series", "lumped"])
def test_gas_that_settles_exactly_as_fast_as_a_mode_is_no_special_case(modes):
    layers = layers_of(NOMINAL)
    flow = 3.6 * 0.75 * (layers.mode(2).decay if modes else 1 / layers.resistance(1))
    below, above = (Reactor(modes, gas_flow=flow * share).after_step(5, [1, 10]) for share in (0.9999, 1.0001))
    for share in (1, 1 + 1e-15, 1 - 1e-12):
        assert Reactor(modes, gas_flow=flow * share).after_step(5, [1, 10]) == approx((below + above) / 2, abs=1e-6)
