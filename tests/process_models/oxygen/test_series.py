import casadi
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from process_models.oxygen.series import Layers

PUBLISHED = Layers(0.05, 0.007, 13 * 2.19e-5, 2.14e-5, 0.27 / 0.9)


def test_the_resistances_give_the_published_kla():
    assert [PUBLISHED.resistance(0), PUBLISHED.resistance(1)] == approx([4.906542, 9.297129], rel=1e-6)
    assert 1 / PUBLISHED.resistance(1) == approx(0.1075601, rel=1e-6)


def test_the_modes_have_the_reference_rates_and_shares():
    modes = [PUBLISHED.mode(number) for number in range(1, 6)]
    assert [mode.decay for mode in modes] == approx([0.117003, 1.109096, 3.107738, 5.988116, 9.981847], rel=1e-5)
    assert [mode.of_gas for mode in modes[:3]] == approx([1.257088, -0.399334, 0.244172], abs=1e-5)
    assert [mode.of_sink for mode in modes[:3]] == approx([1.092425, 0.009100, -0.217247], abs=1e-5)


@pytest.mark.parametrize("ratio", [1e-5, 1e-3, 0.1, 1, 10, 1e3, 1e5])
@pytest.mark.parametrize("thickness", [0.003, 0.5, 1, 300])
def test_every_root_is_found_however_unlike_the_layers(ratio, thickness):
    def condition(root):
        return np.cos(root * thickness) * np.cos(root) - ratio * np.sin(root * thickness) * np.sin(root)

    spacing = np.pi / (1 + thickness)
    for number in (1, 2, 3, 4, 5, 10, 40):
        root = brentq(condition, (number - 1) * spacing, number * spacing, xtol=1e-15)
        assert Layers(1, thickness, 1, 1, ratio).mode(number).decay == approx(root**2, rel=1e-9)


def test_the_sink_shares_add_up_to_the_steady_profile():
    modes = [PUBLISHED.mode(number) for number in range(1, 201)]
    mean = quad(lambda depth: sum(mode.of_sink * mode.shape(depth) / mode.decay for mode in modes), 0, 1, limit=200)[0]
    assert mean == approx(4.906542 + 2 / 3 * (9.297129 - 4.906542), rel=1e-6)


def test_a_root_can_be_differentiated_by_a_parameter():
    def decay(ratio):
        return Layers(0.05, 0.007, 2.847e-4, 2.14e-5, ratio).mode(2).decay

    ratio = casadi.SX.sym("ratio")
    slope = casadi.Function("slope", [ratio], [casadi.jacobian(decay(ratio), ratio)])
    assert float(slope(0.3)) == approx((decay(0.30001) - decay(0.29999)) / 2e-5, rel=1e-6)
