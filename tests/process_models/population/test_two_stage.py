"""Reference values are from an independent solution of the same equations on 300 points."""

import casadi
import numpy as np
import pytest

from process_models.model import defaults
from process_models.population.two_stage import FIRST, SECOND, TwoStage

MODEL = TwoStage()
PARAMETERS = defaults(MODEL.parameters)


def productivity(dilution, feed, **changed):
    inputs = {"dilution_rate": dilution, "feed_substrate": feed}
    return dilution * MODEL.steady_guess(PARAMETERS | changed, inputs)["product"]


def peak(places, values):
    parabola = np.polynomial.Polynomial.fit(places, values, 2)
    [place] = parabola.deriv().roots()
    assert places[0] < place < places[-1]
    return place, parabola(place)


def symbols(state, **inputs):
    return PARAMETERS | defaults(MODEL.inputs) | inputs | {name: casadi.DM(value) for name, value in state.items()}


def test_productivity_peaks_at_the_published_feed():
    feeds = [33.5, 34, 34.5]
    assert peak(feeds, [productivity(0.18, feed) for feed in feeds]) == pytest.approx((34.0, 4.930), rel=0.01)


def test_the_best_dilution_rate_is_the_published_one():
    def most(dilution):  # the best feed leaves the substrate at which growth peaks
        feeds = 34 + 125 * (0.18 - dilution) + np.array([-0.7, 0, 0.7])
        return peak(feeds, [productivity(dilution, feed) for feed in feeds])[1]

    rates = [0.175, 0.18, 0.185]
    assert peak(rates, [most(rate) for rate in rates])[0] == pytest.approx(0.179, rel=0.01)


def test_a_thinner_feed_gives_less():
    assert productivity(0.18, 25) == pytest.approx(3.884, rel=0.01)


def test_slower_growth_lowers_the_maximum():
    feeds = [30.5, 31, 31.5]
    _, most = peak(feeds, [productivity(0.18, feed, max_growth_rate=0.432) for feed in feeds])
    assert most == pytest.approx(4.37, rel=0.01)


def test_nothing_changes_at_the_start():
    rates = MODEL.rates(symbols(MODEL.start({}, PARAMETERS)))
    assert max(float(casadi.norm_inf(rate)) for rate in rates.values()) < 1e-7


def test_biomass_gained_is_the_yield_of_the_substrate_used():
    at = symbols(MODEL.start({"biomass": 3.0, "substrate": 9.0, "product": 5.0}, PARAMETERS), dilution_rate=0.0)
    rates = MODEL.rates(at)
    assert float(MODEL.derive(at)["biomass"]) == pytest.approx(3.0)
    gained = float(MODEL.grid.moment(rates[FIRST] + rates[SECOND], 1))
    assert gained == pytest.approx(-0.272 * float(rates["substrate"]), rel=1e-6)


def test_a_start_without_a_steady_culture_needs_a_biomass():
    with pytest.raises(ValueError, match=r"no steady culture.*initial biomass"):
        MODEL.start({"dilution_rate": 0.0}, PARAMETERS)
    batch = MODEL.start({"dilution_rate": 0.0, "biomass": 0.1}, PARAMETERS)
    assert float(MODEL.derive(symbols(batch))["biomass"]) == pytest.approx(0.1)
    assert (batch["substrate"], batch["product"]) == (25.0, 0.0)
