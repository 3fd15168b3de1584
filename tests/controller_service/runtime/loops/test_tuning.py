import json
from asyncio import sleep

import numpy as np
import pytest
from pytest import approx

from controller_service.runtime.loops.tuning import retune
from controller_service.runtime.recovery.state import capture, recover
from controller_service.settings.sections.loops.tunables import tunables
from tests.support.bench import bench, in_virtual_time
from tests.support.recipes import HOUR, slow_yeast


@in_virtual_time
async def test_a_new_gain_comes_in_without_a_bump_and_leaves_the_error_of_a_proportional_loop():
    config = slow_yeast(('omega = "0.1 1/h"', 'omega = "0 1/h"'), ('duration = "5 h"', 'duration = "50 h"'))
    async with bench(config, plant={"pump_gain": 0.99}) as rig:
        await sleep(10 * HOUR)
        before = rig["true.biomass"] - 1.61
        await retune(rig.reactor.station, rig.reactor.loops[0], {"kappa": 6.0, "omega": 0.0}, "ann")
        await sleep(10 * HOUR)
        rates = [each.value for each in rig.recorded("dilution_rate")]
        assert np.abs(np.diff(rates[590:])).max() < 0.1 * 4.5 * before / 1.61  # a tenth of the step in the law
        # In a steady state, (kappa / b − slope) e is what the worn pump lacks; slope is that of the growth rate.
        slope = -2.966 * 0.7 / (0.7 + 9.2 - 1.61 / 0.1847) ** 2
        assert (rig["true.biomass"] - 1.61) / before == approx((1.5 / 1.61 - slope) / (6 / 1.61 - slope), rel=0.02)
        [event] = rig.events("tuning")
        assert (event.user, event.message) == ("ann", "Tuned the loop 'biomass': kappa from 1.5 to 6 1/h")


@in_virtual_time
async def test_a_tuning_keeps_what_was_learned_and_survives_a_crash_but_not_the_run():
    async with bench(slow_yeast(), plant={"pump_gain": 0.9}) as rig:
        await sleep(4 * HOUR)
        [loop] = rig.reactor.loops
        learned = loop.state()["controller"]["chi"]
        await retune(rig.reactor.station, loop, {"kappa": 3.0}, "ann")
        assert loop.state()["controller"]["chi"] == learned > 0
        saved = json.loads(json.dumps(capture(rig.reactor))) | {"outdated": False}
    async with bench(slow_yeast(), start=False) as rig:
        recover(rig.reactor, saved, saved["saved"])
        [loop] = rig.reactor.loops
        assert (tunables(loop.controller_table)["kappa"].value, loop.state()["controller"]["chi"]) == (3, learned)
        rig.reactor.end_run("ann")
        assert tunables(loop.controller_table)["kappa"].value == 1.5


@pytest.mark.parametrize(
    ("example", "key"),
    [
        ("micro-oxygen", "horizon"),
        ("tank-oxygen-pi", "gain"),
        ("tank-oxygen", "track.dissolved_oxygen"),
        ("yeast-2l-adaptive", "kappa"),
        ("variable-yield", "bias"),
    ],
)
@in_virtual_time
async def test_each_kind_of_controller_goes_on_under_a_new_tuning(example, key):
    async with bench(example) as rig:
        loop = next(each for each in rig.reactor.loops if each.transfer)
        await sleep(3 * loop.cycles.period)
        old = tunables(loop.controller_table)[key]
        await retune(rig.reactor.station, loop, {key: 2 * old.value}, "ann")
        await sleep(3 * loop.cycles.period)
        assert tunables(loop.controller_table)[key] == old._replace(value=2 * old.value)
        assert loop.transfer.is_closed and rig.alarms == {}
