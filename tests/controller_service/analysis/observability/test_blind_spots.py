"""With z = yield × substrate, biomass obeys equations that hold only yield × feed and yield × half-saturation."""

from dataclasses import replace

import pytest

from controller_service.analysis.observability.blind_spots import blind_spots
from controller_service.settings.loading import examples, load_config
from process_models.model import Model, Variable
from tests.support.models.typed_cultures import culture

PRODUCT = {
    "parameters": {"product_yield": "0.1 g/g"},
    "initial": {"product": "0 g/L"},
    "rates": {"product": "product_yield * growth_rate * biomass - D * product"},
}
SATURATED = {"half_saturation": "1 mg/L"}
ODD_UNITS = {"biomass": "1e-6 kg/mL", "substrate": "5e6 ug/L"}
PAIR = ["biomass_yield", "feed_substrate"]


def found(**changes):
    return list(blind_spots(culture(**{"learned": [], **changes}).plan()))


@pytest.mark.parametrize(
    "changes",
    [
        {"learned": ["max_growth_rate", "biomass_yield"]},
        {"learned": ["biomass_yield"], "fed_batch": True, "parameters": SATURATED, "initial": ODD_UNITS},
        {"initial": {"biomass": "0 g/L"}},
        {"initial": {"biomass": "4.9666667 g/L", "substrate": "66.66667 mg/L"}, "learned": ["max_growth_rate"]},
    ],
    ids=["plain", "stiff, in odd units", "not inoculated", "at its steady state"],
)
def test_nothing_is_said_where_biomass_shows_everything(changes):
    assert found(**changes) == []


@pytest.mark.parametrize(
    ("changes", "is_harmful", "words"),
    [
        (PRODUCT, False, ["cannot determine product.", "dies away"]),
        (PRODUCT | {"fed_batch": True}, True, ["cannot determine product.", "stays or grows", "measure product."]),
        (PRODUCT | {"fed_batch": True, "learned": None}, False, ["For an estimator on [model]", "determine product."]),
        (
            PRODUCT | {"learned": ["product_yield"], "measured": ["biomass", "product"]},
            True,
            ["product_yield, nor product", "used the measurement product"],
        ),
        (
            {"learned": PAIR, "parameters": SATURATED, "initial": ODD_UNITS},
            True,
            ["biomass_yield and feed_substrate separately, only their product", "measure substrate."],
        ),
        ({"learned": PAIR}, False, ["hardly determine biomass_yield and feed_substrate"]),
        ({"learned": [*PAIR, "half_saturation"]}, True, ["half_saturation, biomass_yield and feed_substrate"]),
        ({"learned": ["biomass_yield"], "measured": ["substrate"]}, True, ["biomass_yield, nor biomass"]),
        ({"initial": {"fed": "0 g/L"}, "rates": {"fed": "D * feed_substrate"}}, False, ["fed. That follows from"]),
    ],
)
def test_what_is_hidden_is_named_with_what_becomes_of_it(changes, is_harmful, words):
    [spot] = found(**changes)
    assert spot.is_harmful == is_harmful
    assert all(each in spot.text for each in words), spot.text


def test_a_large_model_is_left_out_and_that_is_said():
    class Large(Model):
        states = (Variable("biomass", "g/L", 1.0), Variable("substrate", "g/L", size=50))

    plan = culture(learned=[]).plan()
    [spot] = blind_spots(replace(plan, loops={"feed": replace(plan.loops["feed"], model=Large())}))
    assert "not checked" in spot.text


def test_no_example_with_a_built_in_model_is_warned_of():
    for name in ("yeast-2l-adaptive", "haldane-chemostat", "micro-oxygen-pi", "tank-oxygen-pi"):
        assert list(blind_spots(load_config(examples()[name]).plan())) == []
