"""The adaptive examples next to the published law, on plants unlike the model."""

import pytest

from controller_service.studies.monte_carlo.bulk.support import why_not_in_bulk
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.bench import edited
from tests.support.control.adaptive import ADAPTIVE, NMPC, alarms, during, quick, rms_error, run, travel

MISMATCHES = [  # the plant, and the published law's RMS error from 5 h on, from an independent implementation
    ({"max_uptake_rate": 2.966 * 1.15}, 0.00576),
    ({"max_uptake_rate": 2.966 * 0.85}, 0.00675),
    ({"pump_gain": 0.8}, 0.00914),
    ({"feed_substrate": 9.2 * 1.03}, 0.02402),
]
PUBLISHED_TRAVEL = 31  # 9000 moves of (kappa + omega) / b_d × 1.128 × the noise of a cycle's mean


@pytest.mark.slow
@pytest.mark.parametrize(("plant", "published"), MISMATCHES)
def test_a_mismatched_plant_has_a_tenth_of_the_error_a_fifth_of_the_travel_and_no_alarm(plant, published):
    trace = run(ADAPTIVE, plant=plant)
    assert max(rms_error(trace), rms_error(trace, 5)) < published / 10
    assert travel(trace) < PUBLISHED_TRAVEL / 5
    assert alarms(trace) == []
    truth = {"max_uptake_rate": 2.966, "feed_substrate": 9.2, "pump_gain": 1.0} | plant
    found = {name: during(trace, f"estimate.{name}", 15)[0] for name in truth}
    assert found["feed_substrate"] == pytest.approx(truth["feed_substrate"], rel=0.01)
    ratios = [each["max_uptake_rate"] / each["pump_gain"] for each in (found, truth)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.05)


@pytest.mark.parametrize(
    "plant",
    ['model = "haldane-chemostat"', 'lag.biomass = "2 min"\nparameters.pump_gain = 0.8'],
    ids=["haldane", "lag"],
)
def test_it_beats_the_published_law_on_a_plant_that_it_has_no_model_for(plant):
    own, published = (run(each, append=plant, hours=11, period=30) for each in (ADAPTIVE, "yeast-2l"))
    assert rms_error(own) < rms_error(published) / 3
    assert travel(own) < travel(published)
    assert alarms(own) == []


def test_a_lagging_probe_alone_leaves_it_no_worse_than_the_published_law():
    own, published = (run(each, append='lag.biomass = "2 min"', hours=11, period=30) for each in (ADAPTIVE, "yeast-2l"))
    assert rms_error(own) < rms_error(published)
    assert travel(own) < travel(published)


def test_bubbles_move_it_less_than_the_published_law():
    bubbles = 'bubbles.biomass = { every = "1 min", height = "0.2 g/L" }'
    own, published = (simulate(edited(each, append=bubbles), Scenario(hours=3)) for each in (ADAPTIVE, "yeast-2l"))
    assert rms_error(own) < rms_error(published) / 2
    assert travel(own) < travel(published) / 5
    assert alarms(own) == []


def test_the_nmpc_follows_the_rise_on_a_mismatched_plant():
    trace = run(NMPC, plant={"pump_gain": 0.8}, hours=11, period=30)
    assert rms_error(trace) < 0.00914 / 10
    assert alarms(trace) == []


def test_the_nmpc_gives_up_the_set_point_for_its_substrate_limit():
    # At 1.61 g/L the model leaves 0.483 g/L of substrate, and this plant 0.883.
    config = quick(NMPC, ('max = "1 g/L"', 'max = "0.55 g/L"'), period=30)
    trace = simulate(config, Scenario(plant={"feed_substrate": 9.6}, hours=3))
    assert during(trace, "estimate.substrate", 2) == pytest.approx(0.55, abs=0.02)
    assert during(trace, "true.substrate", 2).max() < 9.6 - 1.62 / 0.1847
    [(_, message)] = alarms(trace)
    assert "out of reach: the limits allow no more dilution" in message


@pytest.mark.parametrize(
    ("example", "extra"),
    [
        (ADAPTIVE, ""),
        (NMPC, ""),
        ("yeast-2l", 'lag.biomass = "2 min"'),
        ("yeast-2l", 'bubbles.biomass = { every = "1 min", height = "0.2 g/L" }'),
    ],
)
def test_studies_of_these_go_through_the_runtime(example, extra):
    assert why_not_in_bulk(edited(example, append=extra).plan())
