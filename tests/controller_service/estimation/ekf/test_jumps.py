import json

import numpy as np
import pytest

from controller_service.estimation.ekf.equations import EkfTuning
from controller_service.estimation.ekf.filter import Ekf
from controller_service.estimation.ekf.jumps import JumpEkf
from process_models.model import Model, Variable


class Ramp(Model):
    states = (Variable("level", "", low=-np.inf),)
    parameters = (Variable("slope", "", low=-np.inf),)

    def rates(self, at):
        return {"level": at["slope"]}


def build(kind):
    tuning = EkfTuning({"level": 0.01}, {"level": 0.1, "slope": 0.01}, parameters=("slope",), jumps={"slope": 1.0})
    return kind(Ramp(), {"slope": 0.0}, {}, tuning, 0.01)


def follow(ekf, levels):
    return [ekf.step(0.01, {}, {"level": level})["estimate.slope"] for level in levels]


def kinked(slope):
    return slope * np.maximum(0, np.arange(300) - 200) / 100 + np.random.default_rng(0).normal(0, 0.01, 300)


def test_a_jump_is_followed_where_the_plain_filter_lags():
    assert follow(build(JumpEkf), kinked(0.5))[-1] == pytest.approx(0.5, rel=0.05)
    assert follow(build(Ekf), kinked(0.5))[-1] < 0.25


def test_without_a_jump_it_is_the_plain_filter():
    assert follow(build(JumpEkf), kinked(0)) == follow(build(Ekf), kinked(0))


def test_a_copy_made_just_after_a_jump_finds_it_too():
    first, copy, levels = build(JumpEkf), build(JumpEkf), kinked(0.5)
    follow(first, levels[:203])
    copy.restore(json.loads(json.dumps(first.state())))
    assert follow(copy, levels[203:]) == follow(first, levels[203:])
