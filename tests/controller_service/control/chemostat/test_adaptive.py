import json

import pytest

from controller_service.control.controller import Cycle, Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.settings.loading import ConfigError, load_config
from tests.support.bench import edited
from tests.support.control.adaptive import ADAPTIVE, NMPC

both = pytest.mark.parametrize("example", [ADAPTIVE, NMPC])
RISE = Transition(1.61, 1.69, 5)


def controller_of(example):
    return load_config(example).plan().loops["biomass"].controller


def cycle(setpoint=1.61, deviation=0.0, **estimates):
    estimates = {"biomass": 1.61, "growth_rate": 0.22371} | estimates
    values = {f"estimate.{name}": value for name, value in estimates.items()}
    values["estimate_sd.feed_substrate"] = deviation
    return Cycle(0.0, 1 / 360, values, {"dilution_rate": 0.22371}, {"biomass": Reference(setpoint)})


def test_the_law_makes_up_for_the_estimated_pump_gain():
    decision = controller_of(ADAPTIVE).step(cycle(pump_gain=0.8))
    assert decision.inputs["dilution_rate"] == pytest.approx(0.22371 / 0.8)


def test_a_pump_gain_of_zero_is_not_divided_by():
    assert controller_of(ADAPTIVE).step(cycle(pump_gain=0.0)).inputs == {"dilution_rate": 0.5}


def test_without_the_probe_it_feeds_by_what_it_has_learned_and_starves_nothing():
    controller = controller_of(ADAPTIVE)
    controller.step(cycle(pump_gain=0.8))
    rates = [controller.open_loop(cycle(each)._replace(values={})).inputs["dilution_rate"] for each in (1.61, 2.0)]
    assert rates[0] == pytest.approx(0.22371 / 0.8, abs=1e-4)
    assert rates[1] >= 0.02 / 0.8


@both
def test_the_rise_takes_between_half_an_hour_and_one(example):
    controller = controller_of(example)
    assert 0.5 < controller.shortest_duration("biomass", 1.61, 1.69) < 1
    with pytest.raises(Infeasible, match=r"needs a dilution rate of -0\.028"):
        controller.check_transition("biomass", Transition(1.61, 1.69, 0.5))


@both
def test_a_transition_is_checked_against_the_estimates_which_a_copy_gets_from_the_state(example):
    controller, copy = controller_of(example), controller_of(example)
    controller.diagnose(cycle(feed_substrate=8.924, deviation=0.01), in_charge=False)
    copy.check_transition("biomass", RISE)
    copy.restore(json.loads(json.dumps(controller.state())))
    with pytest.raises(Infeasible, match=r"cannot sustain 1\.69 g/L.*current estimates") as refusal:
        copy.check_transition("biomass", RISE)
    assert refusal.value.nearest.target == 1.643
    assert copy.shortest_duration("biomass", 1.61, 1.69) == float("inf")
    copy.check_transition("biomass", refusal.value.nearest)
    copy.check_transition("biomass", Transition(2.0, 1.61, 5))  # away from a set point that was never reached


def test_a_target_is_not_refused_on_an_estimate_that_is_still_in_doubt():
    controller = controller_of(ADAPTIVE)
    controller.step(cycle(feed_substrate=9.05, deviation=0.1))
    assert controller.shortest_duration("biomass", 1.61, 1.69) < 1
    controller.check_transition("biomass", RISE)


@pytest.mark.parametrize(
    ("example", "old", "new", "message"),
    [
        (ADAPTIVE, 'target = "1.69', 'target = "1.698', "would starve"),
        (NMPC, 'target = "1.69', 'target = "1.75', "cannot sustain"),
        (NMPC, 'target = "1.69', 'target = "1.45', "substrate at 1.35 g/L, beyond its soft limit of 1 g/L"),
        (ADAPTIVE, '"4 1/h"', '"400 1/h"', "needs a period well below"),
        (ADAPTIVE, '"0.02 1/h"', '"2 1/h"', "below the model's fastest growth, 0.509"),
        (ADAPTIVE, "pump_gain = 0.7", "half_saturation = 0.7", "jumps.half_saturation"),
        (ADAPTIVE, "seed = 0", 'lag.ph = "1 min"', "lag.ph"),
        (ADAPTIVE, "seed = 0", 'bubbles.biomass = { every = "1 min", height = "0 g/L" }', "height: must be above"),
        ("micro-oxygen", 'type = "nmpc"', 'type = "nmpc"\nleast_growth_rate = "0.1 1/h"', "only for tracking"),
    ],
)
def test_a_config_that_cannot_work_is_refused(example, old, new, message):
    with pytest.raises(ConfigError, match=message):
        edited(example, (old, new)).plan()
