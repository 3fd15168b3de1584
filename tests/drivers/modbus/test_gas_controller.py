"""An output with no start or stop sequence."""

import pytest

from drivers.contract import Channel, Context, DeviceError
from drivers.modbus import ModbusSettings
from drivers.modbus.mapping.point import OutputSequence
from tests.support.common import WallClock


@pytest.fixture
async def controller(gateway):
    settings = ModbusSettings(url=f"tcp://127.0.0.1:{gateway.port}", device_id=1, profile="alicat-gas", timeout="5 s")
    driver = settings.create([Channel("air", "setpoint", "L/min", writable=True)], Context(WallClock()))
    yield driver
    await driver.close()


@pytest.mark.parametrize(("flow", "as_float"), [(2.0, "40000000"), (0.0, "00000000")])
async def test_a_flow_is_one_write_of_the_set_point_and_is_read_back(gateway, controller, flow, as_float):
    gateway.set_float(1, 1349, flow)  # the controller's own copy of its set point
    await controller.write("air", flow)
    sent = [request.pdu for request in gateway.requests]
    assert sent == [bytes.fromhex(f"10 03F1 0002 04 {as_float}"), bytes.fromhex("03 0545 0002")]
    assert (await controller.probe("air")).value == flow


async def test_a_refused_zero_is_an_error_since_nothing_else_has_closed_the_valve(gateway, controller):
    gateway.answer = lambda request: request.refusal(3)
    with pytest.raises(DeviceError, match="refused the value"):
        await controller.write("air", 0.0, urgent=True)


def test_an_output_that_is_started_must_have_a_stop():
    with pytest.raises(ValueError, match="both start and stop"):
        OutputSequence(start={"run": 1})
