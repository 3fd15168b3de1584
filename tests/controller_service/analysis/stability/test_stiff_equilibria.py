"""Monod chemostats that leave next to no substrate, whose steady states are known in closed form."""

import pytest
from pytest import approx

from controller_service.analysis.stability.equilibria import Search
from controller_service.analysis.stability.setups import setup_of
from controller_service.analysis.stability.system import System
from tests.support.models.typed_cultures import culture

WITH_PRODUCT = {"initial": {"product": "0 g/L"}, "rates": {"product": "growth_rate * biomass - D * product"}}


@pytest.mark.parametrize("more", [{"initial": {}}, WITH_PRODUCT], ids=["plain", "with a product"])
@pytest.mark.parametrize(
    ("half_saturation", "biomass", "substrate"), [(1e-5, "1 g/L", "5e6 ug/L"), (1e-3, "100 g/L", "0 ug/L")]
)
def test_both_equilibria_are_found_and_the_path_reaches_the_stable_one(more, half_saturation, biomass, substrate):
    parameters = {"half_saturation": f"{half_saturation} g/L", "feed_substrate": "200 g/L"}
    initial = {"biomass": biomass, "substrate": substrate, **more["initial"]}
    system = System(setup_of(culture(**{**more, "parameters": parameters, "initial": initial}).plan()))
    left = half_saturation * 0.2 / (0.5 - 0.2)
    productive, washout = Search(system).find(system)
    assert (productive.stable, washout.stable) == (True, False)
    assert productive.vector[:2] == approx([0.5 * (200 - left), 1e6 * left])
    assert washout.vector[:2] == approx([0, 2e8])
    assert system.path(system.start, 200)[-1] == approx(productive.vector, rel=1e-4)
