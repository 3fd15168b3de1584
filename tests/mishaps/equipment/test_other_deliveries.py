"""Silent devices in a blended feed, under a dip tube and in a gas blend, judged at the simulated devices."""

import asyncio

from pytest import approx

from controller_service.runtime.reactor import Mode
from controller_service.runtime.recovery.state import recover
from drivers.contract import LinkError
from tests.mishaps.loops import checkpoint
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.safeguards import DIP_TUBE, safeguarded

DOWN = LinkError("no answer")


@in_virtual_time
async def test_the_other_pumps_of_a_blend_keep_in_step_with_one_that_is_silent():
    own = (
        ('concentrate_flow = { device = "bench"', 'concentrate_flow = { device = "own"'),
        ("[measurements]", '[devices.own]\ndriver = "simulator"\n[measurements]'),
    )
    async with bench(edited("zymomonas", *own)) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("dilution_rate", 0.06, "test")  # 2 mL/min, half of it concentrate
        await asyncio.sleep(1)
        rig.devices["own"].write_error = DOWN
        rig.reactor.set_input("dilution_rate", 0.0, "test")
        await asyncio.sleep(60)
        flows = [rig.delivered(f"{name}_flow") for name in ("concentrate", "diluent", "harvest")]
        assert flows == approx([1, 0, 1])


@in_virtual_time
async def test_a_dip_tube_keeps_its_lead_over_a_silent_feed():
    async with bench(safeguarded(DIP_TUBE)) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("dilution_rate", 0.3, "test")
        await asyncio.sleep(1)
        rig.devices["feed-pump"].write_error = DOWN
        rig.reactor.set_input("dilution_rate", 0.03, "test")
        await asyncio.sleep(3600)
        assert (rig.delivered("feed_flow"), rig.delivered("harvest_flow")) == approx((10, 20))
        assert "volume" not in rig.alarms


@in_virtual_time
async def test_oxygen_stays_open_after_a_restart_while_the_air_is_still_silent():
    async with bench("tank-oxygen-rig") as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("inlet_oxygen", 476.19, "test")
        await asyncio.sleep(30)
        rig.devices["air-controller"].write_error = DOWN
        rig.reactor.stop("test")
        await asyncio.sleep(30)
        saved = checkpoint(rig)
    async with bench("tank-oxygen-rig", start=False, broken={"air-controller": DOWN}) as rig:
        recover(rig.reactor, saved, saved["saved"] + 5)
        await asyncio.sleep(30)
        assert rig.delivered("oxygen_flow") == approx(2, rel=1e-3)
