"""Every profile, from the driver over a socket to the rig's bench."""

import asyncio
import math
from contextlib import asynccontextmanager

import pytest

from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from drivers.contract import Channel, Context, Quality, Reading
from drivers.modbus import ModbusSettings
from drivers.modbus.mapping.catalogue import bundled_profiles, load_profile
from drivers.modbus.mapping.profile import Heartbeat
from simulator.rig.modbus.device import ImitatedDevice, NoSuchPoint
from simulator.rig.modbus.lines import serve_modbus
from simulator.rig.wiring import RigDevice
from tests.support.common import ROOT, WallClock, free_port

OWN = str(ROOT / "tests" / "drivers" / "modbus" / "dosing-pump.toml")
OPTIONS = {"voegtlin-red-y": {"device_unit": "mL/min"}, "bronkhorst-gas": {"full_scale": "50 mL/min"}}
PROFILES = {name: load_profile(name) for name in [*bundled_profiles(), OWN]}
OUTPUTS = [
    (name, point, direction)
    for name, profile in PROFILES.items()
    for point, output in profile.outputs.items()
    for direction in (None, *output.directions)
]
SENSORS = [
    (name, key) for name, profile in PROFILES.items() for key, point in profile.points.items() if point.unit_code
]


class Bench(dict):
    read, write = dict.__getitem__, dict.__setitem__


def settings_for(profile, **options):
    url = f"tcp://127.0.0.1:{free_port()}"
    return ModbusSettings(url=url, device_id=1, profile=profile, timeout="5 s", **OPTIONS.get(profile, {}), **options)


@asynccontextmanager
async def connected(settings, channels, bench):
    async with serve_modbus([RigDevice("device", settings, channels)], bench):
        driver = settings.create(channels, Context(WallClock()))
        try:
            yield driver
        finally:
            await driver.close()


def test_no_profile_is_left_out():
    assert {name for name, *_ in OUTPUTS + SENSORS} == set(PROFILES)


@pytest.mark.parametrize(("profile", "point", "direction"), OUTPUTS)
async def test_output_delivers_what_is_written_and_nothing_once_stopped(profile, point, direction):
    settings, bench = settings_for(profile, direction=direction), Bench()
    points = settings.device_profile.points
    meters = [Channel(name, name, each.unit) for name, each in points.items() if each.follows == point]
    async with connected(
        settings, [Channel("out", point, points[point].unit, writable=True), *meters], bench
    ) as driver:
        assert (await driver.probe("out")).value == 0
        for value in (12.5, 12.5, 0, 40):
            await driver.write("out", value)
            readings = [await driver.probe("out"), *(await driver.read()).values()]
            assert [bench["out"], *(each.value for each in readings)] == pytest.approx([value] * (2 + len(meters)))
            assert {each.quality for each in readings} == {Quality.GOOD}


@pytest.mark.parametrize(("profile", "point"), SENSORS)
async def test_sensor_passes_on_value_and_quality_through_its_status_and_unit_registers(profile, point):
    bench = Bench()
    channel = Channel("in", point, PROFILES[profile].points[point].unit)
    async with connected(settings_for(profile), [channel], bench) as driver:
        for value, quality in [(7.25, "good"), (6.5, "uncertain"), (math.nan, "bad"), (7.0, "good")]:
            bench["in"] = Reading(value, 0.0, Quality(quality))
            reading = (await driver.read())["in"]
            assert (reading.value, reading.quality) == (pytest.approx(value, nan_ok=True), quality)


async def test_input_register_is_apart_from_the_holding_register_at_its_address():
    channels = [Channel("out", "speed", "rpm", writable=True), Channel("in", "temperature", "degC")]
    async with connected(settings_for(OWN), channels, Bench({"in": Reading(-4.5, 0.0)})) as driver:
        await driver.write("out", 70)
        assert (await driver.read())["in"].value == pytest.approx(-4.5)
        assert (await driver.probe("out")).value == pytest.approx(70)


def test_part_of_a_block_is_refused():
    sensor = ImitatedDevice(PROFILES["hamilton-arc-do"], [], Bench())
    assert sensor.read(range(2409, 2419))[:2] == [0x04, 0]
    with pytest.raises(NoSuchPoint):
        sensor.read(range(2411, 2413))


@pytest.mark.parametrize("watchdog_register", [True, False])
def test_lapsed_heartbeat_stops_the_output_until_it_is_started_again(watchdog_register):
    async def main():
        profile, bench = PROFILES[OWN], Bench()
        if not watchdog_register:
            profile = profile.model_copy(update={"heartbeat": Heartbeat(timeout="30 s")})
        pump = ImitatedDevice(profile, [Channel("out", "speed", "rpm", writable=True)], bench)
        for address, registers in [(13, [300]), (10, [5000, 0]), (12, [8])]:
            pump.write(address, registers)
        for beat in (1, 2, 1):
            await asyncio.sleep(29)
            pump.write(14, [beat])
        await asyncio.sleep(29)
        pump.read(range(12, 13))  # a sign of life only to a device without a watchdog register
        assert bench["out"] == 5
        await asyncio.sleep(2)
        assert bench["out"] == (0 if watchdog_register else 5)
        await asyncio.sleep(29)
        pump.write(14, [2])
        assert bench["out"] == 0
        pump.write(12, [8])
        assert bench["out"] == 5

    run_in_virtual_time(main())
