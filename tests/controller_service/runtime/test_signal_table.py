import math
from asyncio import sleep

import pytest
from pytest import approx

from controller_service.settings.loading import parse_config
from controller_service.settings.recipes.loading import parse_recipe
from drivers.contract import LinkError, Quality, Reading
from tests.support.bench import bench, in_virtual_time
from tests.support.recipes import HOUR, began, hold, slow_yeast, start, text_of
from tests.support.several_loops import with_ph

PRODUCTIVITY = '[calculated.productivity]\nformula = "dilution_rate * biomass"\nunit = "mg/L/min"\n'


def calculated(name, formula, unit=None):
    return f'[calculated.{name}]\nformula = "{formula}"\n' + (f'unit = "{unit}"\n' if unit else "")


def interlock(signal, bound):
    return f'[[interlocks]]\nsignal = "{signal}"\n{bound}\nstops = ["base_flow"]\n'


@in_virtual_time
async def test_a_formula_is_recorded_in_its_own_unit_and_agrees_with_its_operands_in_each_row():
    twice = calculated("daily", "productivity * '1 d' * '2 L'", "g")
    async with bench(slow_yeast(append=twice + PRODUCTIVITY), noise=True) as rig:
        await sleep(HOUR)
        rows = zip(rig.recorded("dilution_rate"), rig.recorded("biomass"), strict=True)
        expected = [rate.value * biomass.value for rate, biomass in rows]
        assert len(set(expected)) == 61
        assert [each.value * 0.06 for each in rig.recorded("productivity")] == approx(expected)
        assert [each.value / 48 for each in rig.recorded("daily")] == approx(expected)


@in_virtual_time
async def test_a_formula_has_the_worst_quality_of_its_operands_and_is_bad_where_it_is_not_finite():
    residence = calculated("residence_time", "1 / dilution_rate", "h")
    async with bench(slow_yeast(append=PRODUCTIVITY + residence)) as rig:
        assert rig.quality("productivity") == rig.quality("residence_time") == Quality.GOOD
        rig.reactor.stop("ann")
        rig.devices["bench"].read_error = LinkError("unplugged")
        await sleep(300)
        assert rig.quality("productivity") == rig.recorded("productivity")[-1].quality == Quality.STALE
        assert rig.quality("residence_time") == Quality.BAD and math.isnan(rig["residence_time"])


@in_virtual_time
async def test_a_loop_steers_by_a_formula_of_its_own_means():
    shifted = calculated("corrected", "ph + 0.25")
    text = with_ph(('ph = { value = "5.5', 'corrected = { value = "5.5'), append=shifted).text
    config = parse_config(text.replace('measurement = "ph"', 'measurement = "corrected"'))
    async with bench(config) as rig:
        await sleep(60)
        assert rig.delivered("base_flow") == approx(2 * (5.5 - 5.25))
        rig.devices["bench"].readings = {"ph": Reading(5.0, 0.0, Quality.BAD, "broken")}
        await sleep(300)
        assert rig.delivered("base_flow") == 0 and "no good value of corrected" in rig.alarms["loop.ph"]


@pytest.mark.parametrize(
    ("signal", "bound"),
    [
        ("productivity", 'below = "5 mg/L/min"'),
        ("dilution_rate", 'below = "0.1 1/h"'),
        ("harvest_flow", 'below = "3 mL/min"'),
        ("estimate.substrate", 'below = "0.1 g/L"'),
        ("optical_density", 'above = "3.35 AU"'),
    ],
)
@in_virtual_time
async def test_an_interlock_an_alarm_and_a_recipe_each_take_any_signal(signal, bound):
    tables = PRODUCTIVITY + interlock(signal, bound) + f'[alarms.limits.own]\nsignal = "{signal}"\n{bound}\n'
    async with bench(with_ph(append=tables)) as rig:
        wait = f'type = "wait-until", signal = "{signal}", {bound}, timeout = "9 h"'
        start(rig, hold("10 min"), 'type = "inputs", values = { dilution_rate = "0.02 1/h" }', wait, hold())
        await sleep(540)
        assert rig.delivered("base_flow") > 0 and "limit.own" not in rig.alarms
        await sleep(HOUR / 2)
        assert rig.delivered("base_flow") == 0
        assert {"limit.own", f"interlock.{signal}.1"} <= rig.alarms.keys() and 4 in began(rig)


@in_virtual_time
async def test_an_interlock_on_a_formula_acts_on_a_single_reading():
    config = with_ph(
        ('period = "60 s"  # between', 'period = "1 s"  # between'),
        append=calculated("acidity", "7 - ph") + interlock("acidity", 'below = "1 pH"'),
    )
    async with bench(config) as rig:
        await sleep(5)
        rig.devices["bench"].readings = {"ph": Reading(6.5, 0.0)}
        await sleep(1)
        rig.devices["bench"].readings = {}
        await sleep(1)
        assert rig.delivered("base_flow") == 0 and rig["ph"] == 5


@in_virtual_time
async def test_an_interlock_on_an_estimate_rests_between_runs_and_trips_once_the_estimate_is_blind():
    async with bench(with_ph(append=interlock("estimate.substrate", 'above = "5 g/L"')), start=False) as rig:
        await sleep(600)
        rig.reactor.start_run("ann")
        await sleep(1)
        assert rig.delivered("base_flow") > 0 and not rig.events("alarm")
        rig.devices["bench"].readings = {"biomass": Reading(0.0, 0.0, Quality.BAD, "fouled")}
        await sleep(300)
        assert rig.delivered("base_flow") == 0


@in_virtual_time
async def test_the_estimates_of_a_loop_that_has_failed_go_stale(monkeypatch):
    async with bench(slow_yeast()) as rig:
        monkeypatch.setattr(rig.reactor.loops[0].estimator_runner, "step", None)
        await sleep(170)
        assert rig.quality("estimate.substrate") == Quality.GOOD
        await sleep(80)
        assert rig.quality("estimate.substrate") == rig.recorded("estimate.substrate")[-1].quality == Quality.STALE
        assert len(rig.recorded("biomass")) == 5 and rig.quality("biomass") == Quality.GOOD


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (calculated("x", "true.biomass", "g/L"), "calculated.x.formula: .* only for records, charts and scores"),
        (interlock("true.biomass", 'above = "2 g/L"'), "only for records, charts and scores"),
        ('[alarms.limits.x]\nsignal = "true.biomass"\nabove = "2 g/L"', "only for records, charts and scores"),
        (calculated("a", "b") + calculated("b", "a"), "form a circle"),
        (calculated("biomass", "1"), "two signals are named 'biomass'"),
        (calculated("x", "biomas", "g/L"), "calculated.x.formula: .*did you mean 'biomass'"),
        (calculated("x", "biomass", "1/h"), "calculated.x.formula: .*g/L"),
    ],
)
def test_a_signal_that_cannot_be_used_is_refused_with_its_key(tables, cause):
    with pytest.raises(ValueError, match=cause):
        with_ph(append=tables).plan()


def test_a_unit_that_is_left_out_follows_from_the_formula_and_a_difference_of_temperatures_has_no_offset():
    probes = "".join(f'[measurements.{name}]\ndevice = "bench"\nunit = "degC"\n' for name in ("broth", "jacket"))
    tables = calculated("used", "estimate.substrate * 2") + calculated("gap", "jacket - broth", "degC")
    alarm = '[alarms.limits.gap]\nsignal = "gap"\nabove = "5 K"\n'
    constants = ("constants = { ", 'constants = { broth = "25 degC", jacket = "27 degC", ')
    plan = with_ph(constants, append=probes + tables + alarm).plan()
    assert (plan.units["used"], plan.units["gap"], plan.alarms.limits["limit.gap"].above) == ("g/L", "degC", 5)


def test_a_recipe_cannot_wait_for_a_true_value():
    wait = 'type = "wait-until", signal = "true.biomass", above = "2 g/L", timeout = "9 h"'
    with pytest.raises(ValueError, match="only for records, charts and scores"):
        parse_recipe(text_of(wait)).plan(slow_yeast().plan())
