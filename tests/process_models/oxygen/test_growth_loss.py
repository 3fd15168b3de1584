import pytest
from pytest import approx

from process_models.model import defaults
from process_models.oxygen.growth_loss import LOSS_PARAMETERS, growth_loss, smooth_growth_loss

AT = defaults(LOSS_PARAMETERS)


@pytest.mark.parametrize("oxygen", [0, 0.14, 1, 25, 100])
def test_below_air_saturation_the_loss_is_monods(oxygen):
    assert growth_loss(oxygen, AT) == approx(1 - oxygen / (0.14 + oxygen) / (100 / 100.14), abs=1e-12)


def test_a_quarter_is_lost_at_one_bar_and_all_at_one_and_a_half_or_with_no_oxygen():
    assert [growth_loss(oxygen, AT) for oxygen in (469.96, 1.5 * 469.96, -20)] == approx([0.25, 1, 1], rel=1e-4)


def test_the_optimisers_loss_is_the_same_above_one_percent_and_its_tangent_below():
    for oxygen in (1, 50, 300):
        assert smooth_growth_loss(oxygen, AT) == approx(growth_loss(oxygen, AT))
    slope = (growth_loss(1.0001, AT) - growth_loss(0.9999, AT)) / 2e-4
    for oxygen in (0.5, -0.14, -50):
        assert smooth_growth_loss(oxygen, AT) == approx(growth_loss(1, AT) + slope * (oxygen - 1), rel=1e-6)
