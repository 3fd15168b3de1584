"""Modbus devices that are busy, dead, overridden or cut off, judged by their registers."""

import asyncio
import re
import struct
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from controller_service.cli.app import app
from controller_service.settings.loading import ConfigError
from drivers.contract import Channel, DeviceError, DriverError, LinkError, Quality, Reading
from drivers.modbus import ModbusSettings
from simulator.rig.serve import serve_rig
from simulator.rig.wiring import RigDevice
from tests.drivers.modbus.bus import AdapterBus
from tests.drivers.modbus.gateway import RUN, Gateway
from tests.mishaps.devices import PulledCable, drivers_of_one_service, plugged
from tests.support.bench import edited
from tests.support.common import free_port

HEATER = """
title = "heater"
word_order = "high-first"
[points]
power = { address = 0, unit = "%", maximum = 100, output = {} }
relay = { address = 1, table = "coil", output = {} }
relay_in_per_cent = { address = 2, table = "coil", unit = "%", output = {} }
pulsed_relay = { address = 1, table = "coil", output = { slowest = 1 } }
bit = { address = 3, bit = 0, output = {} }
temperature = { address = 4, unit = "degC" }
"""
POWER, TEMPERATURE = Channel("out", "power", "%", writable=True), Channel("in", "temperature", "degC")
FLOW = Channel("out", "flow", "mL/min", writable=True)


@pytest.fixture
def heater(tmp_path):
    (path := tmp_path / "heater.toml").write_text(HEATER)
    return path.as_posix()


@pytest.fixture
async def gateway():
    """Keeps its coils among the holding registers."""

    def answer(request):
        function, address, value = struct.unpack(">BHH", request.pdu[:5])
        if function == 5:
            gateway.registers[1][address] = int(value == 0xFF00)
            return request.reply(request.pdu)
        return request.reply(bytes([1, 1, gateway.registers[1][address]])) if function == 1 else gateway.obey(request)

    gateway = Gateway()
    gateway.answer = answer
    await gateway.start()
    yield gateway
    await gateway.stop()


@pytest.fixture
async def connect(gateway):
    async with drivers_of_one_service() as make:

        def connect(profile, *channels, url=f"tcp://127.0.0.1:{gateway.port}", device_id=1, timeout="20 s", **keys):
            return make(
                ModbusSettings(url=url, device_id=device_id, profile=profile, timeout=timeout, **keys), *channels
            )

        yield connect


def with_heater(profile, address, low, high, safe="0 %"):
    tables = f"""
        [devices.heater]
        driver = "modbus"
        url = "tcp://127.0.0.1:{free_port()}"
        device_id = 1
        profile = "{profile}"
        [inputs.heat]
        min = "{low}"
        max = "{high}"
        [outputs.heat]
        device = "heater"
        address = "{address}"
        unit = "%"
        safe = "{safe}"
    """
    return edited("yeast-2l", append=tables)


@pytest.mark.parametrize(
    ("address", "low", "high", "safe", "cause"),
    [
        ("relay_in_per_cent", "0 %", "100 %", "0 %", "limits of heat.*is a switch: off at 0, on at 1 %"),
        ("relay", "0 %", "50 %", "0 %", "limits of heat.*is a switch"),
        ("relay", "0 %", "100 %", "20 %", "outputs.heat.safe.*is a switch"),
    ],
)
def test_limits_that_an_output_cannot_take_are_refused(heater, address, low, high, safe, cause):
    with pytest.raises(ConfigError, match=cause):
        with_heater(heater, address, low, high, safe).plan()
    assert with_heater(heater, address, low, high, safe).plan(uncalibrated=True).devices  # as `fermentd safe` does


@pytest.mark.parametrize(("low", "high", "beyond"), [("0 %", "120 %", "120 %"), ("-100 %", "100 %", "-100 %")])
def test_limits_that_reach_past_a_devices_range_still_load_and_check_warns(heater, tmp_path, low, high, beyond):
    (tmp_path / "tank.toml").write_text(with_heater(heater, "power", low, high).text, encoding="utf-8")
    result = CliRunner().invoke(app, ["check", str(tmp_path / "tank.toml")])
    assert result.exit_code == 0
    assert re.search(f"Warning.*{beyond}.*takes 0 to 100 %", result.stdout)


@pytest.mark.parametrize(("address", "high"), [("relay", "100 %"), ("relay_in_per_cent", "1 %"), ("power", "100 %")])
def test_limits_that_an_output_can_take_are_accepted(heater, address, high):
    assert "heat" in with_heater(heater, address, "0 %", high).plan().actuation.outputs


@pytest.mark.parametrize(("point", "address", "value"), [("relay", 1, 0.5), ("bit", 3, 70), ("power", 0, 0.4)])
async def test_a_value_that_an_output_cannot_hold_is_an_error_and_leaves_it_off(
    gateway, connect, heater, point, address, value
):
    driver = connect(heater, Channel("out", point, "%", writable=True))
    await driver.write("out", 100)
    assert gateway.registers[1][address] > 0
    with pytest.raises(DeviceError, match=r"set to 0 in place of.*slowest"):
        await driver.write("out", value)
    assert gateway.registers[1][address] == 0


async def test_what_a_solver_leaves_of_zero_is_zero(gateway, connect, heater):
    gateway.registers[1][0] = 80
    await connect(heater, POWER).write("out", 0.002)
    assert gateway.registers[1][0] == 0


async def test_a_relay_that_is_given_a_slowest_value_is_pulsed(gateway, connect, heater):
    driver = connect(heater, Channel("out", "pulsed_relay", "%", writable=True))
    await driver.write("out", 50)
    assert gateway.registers[1][1] == 1
    await driver.write("out", 0, urgent=True)
    assert gateway.registers[1][1] == 0


OVERRIDES = [
    ("leadfluid-bt100s", Channel("out", "speed", "rpm", writable=True), 3103, 1),
    ("leadfluid-bt100s", Channel("out", "speed", "rpm", writable=True), 3104, 1),
    ("shenchen-labv", FLOW, 1010, 1),
    ("longer-l100", Channel("out", "speed", "rpm", writable=True), 4, 2),
    ("bronkhorst-gas", Channel("out", "setpoint", "%", writable=True), 0x24, 8),
]


@pytest.mark.parametrize("value", [0, 12])
@pytest.mark.parametrize(("profile", "channel", "address", "state"), OVERRIDES)
async def test_a_device_left_in_an_overriding_state_is_taken_out_of_it(
    gateway, connect, profile, channel, address, state, value
):
    driver = connect(profile, channel)
    gateway.registers[1][address] = state
    assert (await driver.probe("out")).quality is Quality.UNCERTAIN
    await driver.write("out", value)
    assert gateway.registers[1][address] & state == 0


@pytest.mark.parametrize("value", [0, 12])
async def test_a_pump_that_stays_at_full_speed_is_not_confirmed_or_started(gateway, connect, value):
    def answer(request):
        gateway.registers[1][1010] = 1
        return gateway.obey(request)

    gateway.answer = answer
    with pytest.raises(DeviceError, match="full_speed = 0, but holds 1"):
        await connect("shenchen-labv", FLOW).write("out", value)
    assert gateway.registers[1][RUN] == 0


async def test_a_pump_that_refuses_a_stop_in_external_mode_is_stopped(gateway, connect):
    def answer(request):
        is_locked = gateway.registers[1][3104] and request.pdu[:3] == struct.pack(">BH", 6, 3102)
        return request.refusal(4) if is_locked else gateway.obey(request)

    gateway.answer = answer
    gateway.registers[1].update({3102: 1, 3104: 1})
    await connect("leadfluid-bt100s", Channel("out", "speed", "rpm", writable=True)).write("out", 0, urgent=True)
    assert gateway.registers[1][3102] == 0


async def test_a_model_without_the_full_speed_register_still_runs(gateway, connect):
    absent = struct.pack(">H", 1010)
    gateway.answer = lambda request: request.refusal(2) if request.pdu[1:3] == absent else gateway.obey(request)
    await connect("shenchen-labv", FLOW).write("out", 12)
    assert gateway.registers[1][RUN] == 1


async def test_the_rigs_pump_shows_full_speed_and_a_busy_spell(connect, tmp_path):
    class Bench(dict):
        read, write = (lambda self, name: Reading(self[name], 0.0)), dict.__setitem__

    url, bench, busy = f"tcp://127.0.0.1:{free_port()}", Bench(), [True, True]
    keypad = tmp_path / "keypad.toml"
    keypad.write_text('title = "keypad"\nword_order = "high-first"\npoints.key = { address = 3103, output = {} }')
    speed = Channel("out", "speed", "rpm", writable=True)
    settings = ModbusSettings(url=url, device_id=1, profile="leadfluid-bt100s")
    async with serve_rig([RigDevice("pump", settings, [speed], is_busy=lambda: bool(busy and busy.pop()))], bench):
        await connect(str(keypad), Channel("key", "key", "", writable=True), url=url).write("key", 1)
        assert (bench["out"], busy) == (pytest.approx(150), [])
        await connect("leadfluid-bt100s", speed, url=url).write("out", 12)
        assert bench["out"] == pytest.approx(12)


async def test_a_write_that_timed_out_does_not_arrive_after_the_stop(gateway, connect, heater):
    async with plugged(PulledCable(gateway.port)) as cable:
        url = f"tcp://127.0.0.1:{cable.port}"
        patient, hasty = connect(heater, POWER, url=url), connect(heater, POWER, url=url, timeout="0.1 s")
        await patient.write("out", 10)
        cable.pull()
        with pytest.raises(LinkError):
            await hasty.write("out", 80)
        await patient.write("out", 0, urgent=True)
        await cable.push_in()
    assert gateway.registers[1][0] == 0


@pytest.mark.parametrize("code", [5, 6])
async def test_a_stop_gets_through_to_a_device_that_is_busy_for_every_first_try(gateway, connect, code):
    gateway.answer = lambda request: request.refusal(code) if len(gateway.requests) % 2 else gateway.obey(request)
    gateway.registers[1][RUN] = 1
    await connect("shenchen-labv", FLOW).write("out", 0, urgent=True)
    assert gateway.registers[1][RUN] == 0


async def test_a_busy_device_leaves_the_line_to_others_and_its_old_value_is_not_repeated_after_a_stop(
    gateway, connect, heater
):
    start = struct.pack(">BHH", 6, 0, 80)
    gateway.answer = lambda request: request.refusal(6) if request.pdu == start else gateway.obey(request)
    driver = connect(heater, POWER)
    older = asyncio.create_task(driver.write("out", 80, urgent=True))
    await gateway.received(1)
    await driver.write("out", 0, urgent=True)
    gateway.answer = gateway.obey
    with pytest.raises(DriverError):
        await older
    assert gateway.registers[1][0] == 0


@pytest.fixture(params=["tcp", "rtu"])
async def line(request, gateway):
    """Devices whose ids are in `dead` do not answer. `asked` has the id of each request."""
    line, is_tcp = gateway, request.param == "tcp"
    if is_tcp:
        line.url = f"tcp://127.0.0.1:{gateway.port}"
    else:
        await (line := AdapterBus()).start()
    line.dead, line.asked = set(), []

    def answer(request):
        line.asked.append(request.device_id if is_tcp else request[0])
        return None if line.asked[-1] in line.dead else line.obey(request)

    line.answer = answer
    yield line
    if not is_tcp:
        await line.stop()


async def test_dead_probes_leave_the_line_to_a_healthy_device_and_are_found_again(line, connect, heater):
    async def read_until_it_answers(probe):
        while True:
            with suppress(LinkError):
                return await probe.read()

    line.dead = {2, 3}
    healthy = connect(heater, TEMPERATURE, url=line.url)
    await healthy.read()
    spares = [connect(heater, TEMPERATURE, url=line.url, device_id=each, timeout="0.2 s") for each in line.dead]
    async with asyncio.timeout(60), asyncio.TaskGroup() as polls:
        for spare in spares:
            polls.create_task(read_until_it_answers(spare))
        while min(line.asked.count(2), line.asked.count(3)) < 3:
            await healthy.read()
        asked, line.dead = list(line.asked), set()
    assert asked.count(1) > 2 * (len(asked) - asked.count(1))


@pytest.mark.parametrize("urgent", [True, False])
async def test_the_long_timeout_of_a_dead_neighbour_is_cut_short_for_a_healthy_device(line, connect, heater, urgent):
    line.dead = {2}
    healthy = connect(heater, POWER, url=line.url)
    await healthy.write("out", 80)
    with pytest.raises(LinkError):
        await connect(heater, TEMPERATURE, url=line.url, device_id=2, timeout="0.05 s").read()
    before = len(line.asked)
    hopeless = asyncio.create_task(connect(heater, TEMPERATURE, url=line.url, device_id=2, timeout="1 h").read())
    await line.received(before + 1)
    await asyncio.wait_for(healthy.write("out", 0, urgent=urgent), 10)
    assert line.registers[1][0] == 0
    with pytest.raises(LinkError, match="did not answer"):
        await hopeless


async def test_a_stop_is_sent_to_a_device_however_long_it_has_been_silent(line, connect, heater):
    line.dead = {2}
    await connect(heater, TEMPERATURE, url=line.url).read()
    silent = connect(heater, POWER, url=line.url, device_id=2, timeout="0.05 s")
    before = len(line.asked)
    for _ in range(4):
        with pytest.raises(LinkError):
            await silent.write("out", 0, urgent=True)
    await line.received(before + 4)
    assert line.asked.count(2) == 4


async def test_the_stated_longest_call_covers_a_write_whose_every_answer_takes_a_whole_timeout(gateway, connect):
    await connect("shenchen-labv", FLOW, direction="clockwise").write("out", 12)
    keys = {"url": "tcp://127.0.0.1:1", "device_id": 1, "profile": "shenchen-labv", "direction": "clockwise"}
    assert ModbusSettings(**keys, timeout="20 s").longest_call() > 20 * len(gateway.requests)
