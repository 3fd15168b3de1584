import numpy as np
import pytest
from pytest import approx

from drivers.casy import parse_casy
from process_models.model import defaults
from process_models.population.yeast_cells import YeastCells
from simulator.casy import Broth, Counter
from simulator.plant import Plant
from tests.support.records.cells import SOME_TIME


def broth(**changes):
    return Broth.of(Plant(YeastCells(), defaults(YeastCells.parameters) | changes, {"biomass": 1.61}))


def measure(counter, broth):
    [measurement] = parse_casy(counter.export(broth, "a", SOME_TIME))
    return measurement


@pytest.mark.parametrize("mass_per_volume", [1.0, 0.25])
def test_an_exact_export_holds_the_cultures_cells_and_their_mass(mass_per_volume):
    found = measure(Counter(3, 1000.0, 0.0, False, np.random.default_rng(0)), broth(mass_per_volume=mass_per_volume))
    volumes_ml = np.pi / 6 * (1e-4 * np.array(found.diameters_um)) ** 3
    assert found.cells_per_ml == approx(3.607e7, rel=5e-4)
    assert 1000 * mass_per_volume * volumes_ml @ found.cells_per_ml_by_channel == approx(1.61, rel=1e-3)
    assert not found.warnings


def test_counting_noise_is_poisson_and_dilution_noise_moves_the_total():
    drawn = broth()
    expected = drawn.cells_per_ml_by_channel * 0.6 / 1000
    counts = np.array(measure(Counter(3, 1000.0, 0.0, True, np.random.default_rng(0)), drawn).counts)
    full = expected > 10
    assert np.mean((counts - expected)[full] ** 2 / expected[full]) == approx(1, abs=0.25)
    diluting = Counter(1, 1000.0, 0.1, False, np.random.default_rng(0))
    assert np.std([measure(diluting, drawn).cells_per_ml for _ in range(25)]) == approx(0.1 * 3.607e7, rel=0.35)
