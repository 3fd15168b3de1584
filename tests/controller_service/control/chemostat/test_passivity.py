import json

import numpy as np
import pytest

from controller_service.control.controller import Cycle
from controller_service.control.reference import Reference
from controller_service.settings.loading import load_config

KAPPA, OMEGA, SETPOINT, STEADY_RATE, PERIOD_H = 1.5, 0.1, 1.61, 0.2237106, 0.05


def published():
    return load_config("yeast-2l").plan().loops["biomass"].controller


def cycle(error, applied):
    return Cycle(0, PERIOD_H, {"biomass": SETPOINT + error}, {"dilution_rate": applied}, {"biomass": Reference(1.61)})


def drive(controller, errors, applied=STEADY_RATE):
    rates = []
    for error in errors:
        applied = controller.step(cycle(error, applied)).inputs["dilution_rate"]
        rates.append(applied)
    return rates


def test_unsaturated_it_is_the_stated_pi():
    errors = np.random.default_rng(0).normal(0.005, 0.02, 300)
    integral = PERIOD_H * (np.cumsum(errors) - errors)
    expected = STEADY_RATE + ((KAPPA + OMEGA) * errors + KAPPA * OMEGA * integral) / SETPOINT
    assert drive(published(), errors) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("error", "limit"), [(-0.3, 0.0), (0.4, 0.5)])
def test_it_leaves_a_limit_as_soon_as_the_error_turns_even_after_200_h(error, limit):
    rates = drive(published(), [error] * 4000 + [-error / 10])
    assert set(rates[:-1]) == {limit}
    # At rest on the limit, v = b_d (limit − D_d).
    assert rates[-1] == pytest.approx(limit - (KAPPA * error / 10 + OMEGA * 1.1 * error) / SETPOINT, abs=1e-6)


def test_time_in_other_hands_is_not_learned_as_a_disturbance():
    controller = published()
    drive(controller, [0.0])
    stopped = cycle(0.0, applied=0.0)._replace(elapsed_h=5.0)
    controller.engage(stopped)
    assert controller.step(stopped).inputs["dilution_rate"] == pytest.approx(STEADY_RATE)


def test_without_a_measurement_it_keeps_the_correction_it_has_learned():
    controller = published()
    learned = drive(controller, [0.01] * 100 + [0.0])[-1]
    assert learned > STEADY_RATE + 0.004
    assert controller.open_loop(cycle(0, 0)._replace(values={})).inputs["dilution_rate"] == pytest.approx(learned)


def test_it_carries_on_the_same_from_a_state_saved_as_json():
    original, copy = published(), published()
    applied = drive(original, [0.02] * 20)[-1]
    copy.restore(json.loads(json.dumps(original.state(), allow_nan=False)))
    assert drive(copy, [0.01, -0.01], applied) == drive(original, [0.01, -0.01], applied)
