import json
import math

import numpy as np
import pytest

from controller_service.control.controller import Cycle
from controller_service.control.pid import Pid, PidTuning
from controller_service.control.reference import Reference
from controller_service.loop_spec import Limits

PERIOD_H = 0.01


def pid(gain=2.0, integral_h=0.5, derivative_h=0.0):
    return Pid("y", "u", PidTuning(gain, integral_h, derivative_h), Limits(0, 100), start=50.0)


def cycle(measured, applied, setpoint=0.0):
    return Cycle(0.0, PERIOD_H, {"y": measured}, {"u": applied}, {"y": Reference(setpoint)})


def drive(controller, measurements, applied=50.0, ceiling=math.inf):
    asked = []
    for measured in measurements:
        asked.append(controller.step(cycle(measured, applied)).inputs["u"])
        applied = min(asked[-1], ceiling)
    return np.array(asked)


@pytest.mark.parametrize("gain", [2.0, -2.0])
def test_a_constant_error_gives_a_step_and_a_ramp(gain):
    time_h = PERIOD_H * np.arange(1, 101)
    assert drive(pid(gain), [-3.0] * 100) == pytest.approx(50 + gain * 3 * (1 + time_h / 0.5))


def test_on_a_ramp_derivative_action_looks_ahead_by_the_derivative_time():
    ramp = 4.0 * PERIOD_H * np.arange(200)
    assert drive(pid(2.0, math.inf, 0.25), ramp)[-1] == pytest.approx(50 - 2 * (ramp[-1] + 0.25 * 4.0))


def test_a_set_point_change_gives_no_derivative_kick():
    controller = pid(2.0, math.inf, 0.25)
    drive(controller, [0.0] * 3)
    assert controller.step(cycle(0.0, 50.0, setpoint=1.0)).inputs["u"] == 52.0


@pytest.mark.parametrize(("measured", "limit", "after"), [(-10.0, 100, 80), (10.0, 0, 20)])
def test_the_integral_stops_where_the_input_reaches_its_limit(measured, limit, after):
    assert drive(pid(), [measured] * 2000 + [0.0])[-2:] == pytest.approx([limit, after])


def test_the_integral_stops_while_something_else_holds_the_input_back():
    assert drive(pid(), [-1.0] * 2000, ceiling=60.0).max() == pytest.approx(60, abs=0.05)


def test_it_engages_at_the_applied_input():
    controller = pid(derivative_h=0.25)
    drive(controller, [5.0] * 50)
    manual = cycle(-3.0, applied=30.0)
    controller.engage(manual)
    assert controller.step(manual).inputs["u"] == pytest.approx(30 + 2 * 3 * PERIOD_H / 0.5)


def test_it_carries_on_the_same_from_a_state_saved_as_json():
    original, copy = pid(derivative_h=0.1), pid(derivative_h=0.1)
    applied = drive(original, [1.0, 1.5, 1.2])[-1]
    copy.restore(json.loads(json.dumps(original.state(), allow_nan=False)))
    assert list(drive(copy, [1.0, 0.5], applied)) == list(drive(original, [1.0, 0.5], applied))
