import json
import math
from dataclasses import replace

import numpy as np
import pytest

from controller_service.control.controller import Cycle
from controller_service.control.linearising.settings import LinearisingSettings
from controller_service.control.reference import Reference
from controller_service.loop_spec import Limits, LoopSpec
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from process_models.model import defaults
from process_models.population.budding_yeast import BuddingYeast
from process_models.population.two_stage import TwoStage
from simulator.plant import Plant
from tests.support.bench import edited
from tests.support.control.stiff import Culture, Runaway

MODEL = TwoStage(points=30)
KEYS = {"output": "productivity", "input": "feed_substrate", "time_constants": ["8.873 h", "1.127 h"]}
SPEC = LoopSpec(
    MODEL,
    defaults(MODEL.parameters),
    defaults(MODEL.inputs),
    0.1,
    {"feed_substrate": Limits(0, 100), "dilution_rate": Limits(0, 0.3)},
    {"substrate": "g/L", "product": "g/L"},
    {},
    {},
)
PEAK_GROWTH = math.sqrt(1.2 * 22)


class Loop:
    """The controller on a plant, without the runtime."""

    def __init__(self, spec=SPEC, plant=None, **keys):
        self.spec, self.controller = spec, LinearisingSettings.model_validate(KEYS | keys).build(spec)
        self.plant = Plant(spec.model, spec.parameters | (plant or {}), spec.initial)
        self.applied = dict(spec.initial)

    def cycle(self, setpoint):
        values = {name: self.plant.value(name) for name in self.spec.measurements}
        references = {self.controller.setpoints[0]: Reference(setpoint)}
        return Cycle(self.plant.time_h, min(self.plant.time_h, self.spec.period_h), values, self.applied, references)

    def run(self, setpoint, hours, watched="productivity", in_charge=True):
        seen = []
        for _ in range(round(hours / self.spec.period_h)):
            cycle = self.cycle(setpoint)
            if in_charge:
                self.decision = self.controller.step(cycle)
                self.applied = self.applied | self.decision.inputs
            self.controller.diagnose(cycle, in_charge)
            self.plant.set_inputs(self.applied)
            self.plant.advance_to(self.plant.time_h + self.spec.period_h)
            seen.append(self.plant.value(watched))
        return np.array(seen)


def response(hours, start, target):
    """The solution of 10 y'' + 10 y' + y = target, from rest."""
    slow, fast = 5 + math.sqrt(15), 5 - math.sqrt(15)
    return target + (start - target) * (slow * np.exp(-hours / slow) - fast * np.exp(-hours / fast)) / (slow - fast)


def test_the_example_follows_the_reference_solution():
    trace = simulate(edited("two-stage"), Scenario(noise=False))
    hours = [5, 10, 20, 30, 50]
    productivity, feed = (np.interp(hours, trace["time_h"], trace[n]) for n in ("true.productivity", "feed_substrate"))
    assert productivity == pytest.approx([4.20, 4.46, 4.69, 4.76, 4.80], abs=0.01)
    assert feed.min() > 30 and feed.max() < 34
    assert not [event for event in trace.events if "no effect" in event.message]


def test_the_linear_design_misses_the_response_that_the_nonlinear_one_gives():
    wanted = response(0.1 * np.arange(1, 401), 3.888, 4.8)
    assert Loop().run(4.8, 40) == pytest.approx(wanted, abs=0.02)
    assert (wanted - Loop(linear=True).run(4.8, 40))[-1] > 0.05


def test_a_set_point_near_the_maximum_is_reached_without_crossing_the_singularity():
    loop = Loop(integral_time="3 h")
    assert loop.run(4.9, 60, "substrate").max() < PEAK_GROWTH
    assert loop.plant.value("productivity") == pytest.approx(4.9, abs=0.005)
    assert not loop.decision.problem


def test_a_set_point_out_of_reach_holds_the_maximum_and_winds_nothing_up():
    loop = Loop(integral_time="3 h")
    assert loop.run(6.0, 70, "substrate").max() < PEAK_GROWTH
    assert (most := loop.plant.value("productivity")) == pytest.approx(4.93, rel=0.005)
    assert "out of reach" in loop.decision.problem
    assert loop.run(4.5, 20) == pytest.approx(response(0.1 * np.arange(1, 201), most, 4.5), abs=0.02)


def test_a_culture_pushed_far_beyond_the_singularity_is_brought_back():
    loop = Loop(integral_time="3 h")
    loop.applied["feed_substrate"] = 60.0
    assert loop.run(4.5, 4, "substrate", in_charge=False)[-1] > 3 * PEAK_GROWTH
    assert loop.run(4.5, 50)[-1] == pytest.approx(4.5, abs=0.02)
    assert loop.plant.value("substrate") < PEAK_GROWTH


def test_integral_action_removes_the_offset_of_slower_growth():
    slower = {"max_growth_rate": 0.432}
    assert abs(Loop(plant=slower).run(4.3, 80)[-1] - 4.3) > 0.01
    assert Loop(plant=slower, integral_time="3 h").run(4.3, 80)[-1] == pytest.approx(4.3, abs=0.001)


def test_the_jump_from_a_new_dilution_rate_is_not_taken_for_an_offset():
    ends = []
    for loop in (Loop(), Loop(integral_time="3 h")):
        loop.run(4.0, 1)
        loop.applied["dilution_rate"] = 0.16
        ends.append(loop.run(4.0, 8))
    jump = 3.888 * (1 - 0.16 / 0.18)
    assert ends[1] == pytest.approx(ends[0], abs=jump / 10)  # the slope jumps too, and that is not allowed for


def test_its_state_survives_json():
    loop, fresh = Loop(plant={"biomass_yield": 0.25}, integral_time="3 h"), Loop(integral_time="3 h").controller
    loop.run(4.5, 3)
    fresh.restore(json.loads(json.dumps(loop.controller.state(), allow_nan=False)))
    assert fresh.step(loop.cycle(4.5)) == loop.controller.step(loop.cycle(4.5))


def test_the_cell_count_of_budding_yeast_gets_a_first_order_response():
    model = BuddingYeast(bins=60)
    spec = replace(
        SPEC,
        model=model,
        parameters=defaults(model.parameters),
        initial=defaults(model.inputs),
        period_h=0.01,
        limits={"dilution_rate": Limits(0, 1)},
        measurements={"cell_count": "1/L", "substrate": "g/L"},
    )
    spec = replace(spec, initial={**spec.initial, **model.steady_guess(spec.parameters, spec.initial)})
    loop = Loop(spec, output="cell_count", input="dilution_rate", time_constants=["2 h"])
    first = loop.plant.value("cell_count")
    target = 1.1 * first
    wanted = target + (first - target) * np.exp(-0.01 * np.arange(1, 601) / 2)
    assert loop.run(target, 6, "cell_count") == pytest.approx(wanted, rel=0.005)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time_constants": ["5 h"]}, "relative degree 2"),
        ({"time_constants": ["5 h", "1 min"]}, "two periods"),
        ({"input": "dilution_rate"}, "immediate"),
        ({"output": "productivty"}, "productivity"),
    ],
)
def test_a_design_that_cannot_work_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        LinearisingSettings.model_validate(KEYS | keys).build(SPEC)


def linearising(output):
    return LinearisingSettings.model_validate({"output": output, "input": "feed_flow", "time_constants": ["0.5 h"]})


def test_the_copy_of_a_stiff_model_follows_the_culture():
    culture = Culture(linearising("volume"), biomass=60.0, glucose=1.0)
    decisions, seen = culture.run(10, volume=1.01)
    assert not any(each.problem for each in decisions)
    expected = [seen[name][-2] for name in culture.states]
    assert culture.controller.state()["copy"]["vector"] == pytest.approx(expected, rel=1e-3, abs=1e-6)


def test_it_says_when_the_culture_is_too_fast_for_its_period():
    [decision], _ = Culture(linearising("glucose"), biomass=60.0, glucose=0.002, feed_flow=0.04).run(1, glucose=0.004)
    assert "answers feed_flow much faster than the loop's period" in decision.problem


def test_the_input_is_held_while_the_copy_cannot_be_integrated():
    [before, decision], _ = Culture(linearising("volume"), model=Runaway(), acetate=1.0).run(2, volume=1.1)
    assert decision.inputs == before.inputs
    assert "no accurate prediction" in decision.problem
