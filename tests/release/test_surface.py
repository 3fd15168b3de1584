"""A program written against release 6ecb40f keeps working. `pin` made the data from that release."""

import pytest
from pytest import approx

from controller_service.control.controller import Cycle
from controller_service.settings.loading import load_config
from tests.release import breaks, surface
from tests.release.breaks import pinned

# Corrections of a wrong result. Each needs its reason here.
CORRECTED = {
    # Still 30 min for a feed or aeration. A loop that doses acid or base ran blind for as long, and now stops at once.
    "config_keys": ["config.loops.*.open_loop_for: its default is None, not '1800 s'"],
}


@pytest.mark.parametrize("name", ["commands", "config_keys", "recipe_keys"])
def test_all_that_the_release_took_is_still_taken(name):
    assert breaks.in_what_is_taken(pinned(name), getattr(surface, name)()) == CORRECTED.get(name, [])


@pytest.mark.parametrize("name", ["entry_points", "client"])
def test_its_entry_points_and_its_client_are_kept(name):
    assert breaks.in_python(pinned(name), getattr(surface, name)()) == []


def test_its_documented_names_take_the_same_calls():
    released = pinned("python_names")
    assert breaks.in_python(released, surface.python_names(names=released)) == []


def test_a_controller_works_without_the_service():
    """At its set point, the law asks for the growth rate: Monod, at the substrate that 1.61 g/L leaves of the feed."""
    plan = load_config("yeast-2l").plan()
    assert plan.schedule.references["biomass"].at(7.5)[0] == approx(1.65)
    cycle = Cycle(0.0, 0.0, {"biomass": 1.61}, {"dilution_rate": 0.22}, plan.schedule.references)
    substrate = 9.2 - 1.61 / 0.1847
    growth_rate = 0.1847 * 2.966 * substrate / (0.7 + substrate)
    assert plan.loops["biomass"].controller.step(cycle).inputs == {"dilution_rate": approx(growth_rate)}


TABLE, NUMBER = {"types": ["object"]}, {"types": ["number"]}


@pytest.mark.parametrize(
    ("compare", "released", "harmless", "breaking"),
    [
        (breaks.in_what_is_taken, {"types": ["integer"]}, {"types": ["number", "string"]}, {"types": ["string"]}),
        (breaks.in_what_is_taken, {"types": ["=a", "=b"]}, {"types": ["string"]}, {"types": ["=a"]}),
        (breaks.in_what_is_taken, NUMBER | {"default": 1}, NUMBER | {"default": 1.0}, NUMBER | {"default": 2}),
        (breaks.in_what_is_taken, NUMBER, NUMBER | {"default": 1}, NUMBER | {"required": True}),
        (breaks.in_what_is_replied, NUMBER, {"types": ["integer"]}, {"types": ["null", "number"]}),
        (breaks.in_what_is_replied, {"types": ["=a", "=b"]}, {"types": ["=a", "=b", "=c"]}, {"types": ["=a", "=c"]}),
        (breaks.in_python, {"parameters": ["a"]}, {"parameters": ["a=1", "b=2"]}, {"parameters": ["a", "b"]}),
        (breaks.in_python, {"parameters": ["a=1"]}, {"parameters": ["a=1", "**b"]}, {"parameters": ["*", "a=1"]}),
        (breaks.in_python, {"parameters": ["*", "a=1"]}, {"parameters": ["a=1"]}, {"parameters": ["*", "a=2"]}),
        (breaks.in_python, {"abstract": ["a"]}, {}, {"abstract": ["a", "b"]}),
        (breaks.in_python, {"bases": ["ValueError"]}, {"bases": ["Ours", "ValueError"]}, {"bases": ["Ours"]}),
        (breaks.in_columns, {"columns": ["a", "b"]}, {"columns": ["a", "b", "c"]}, {"columns": ["a", "c", "b"]}),
        (breaks.in_values, [{"a": 1}], [{"a": 1, "b": 2}], [{"a": 2}]),
    ],
)
def test_a_break_is_told_from_a_gain(compare, released, harmless, breaking):
    def found(**today):
        return compare({"t": TABLE | {"columns": []}, "t.x": released}, {"t": TABLE | {"columns": []}, **today})

    assert not found(**{"t.x": harmless, "t.new": NUMBER})
    assert found(**{"t.x": breaking})
    assert found()
