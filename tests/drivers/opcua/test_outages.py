import asyncio
import logging
import time
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import ua

from drivers.contract import DeviceError, LinkError
from drivers.opcua.session import connection

pytestmark = pytest.mark.asyncio(loop_scope="session")

# Hello, open the channel, create the session, activate it, read the namespaces, read the values.
STEPS = range(6)


@pytest_asyncio.fixture(loop_scope="session")
async def od(plc):
    return (await plc.add(1.0))[1]


async def works(driver):
    return (await driver.read())["od"].value == 1.0


async def cancel_unanswered(call, cable):
    task = asyncio.create_task(call)
    await cable.swallowed.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


def skip_ahead(monkeypatch, seconds):
    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + seconds))


async def test_the_first_call_after_an_outage_succeeds(cable, make_driver, od):
    driver = make_driver(od=od)
    for _ in range(2):
        await cable.unplug()
        with pytest.raises(LinkError, match="check that the OPC UA server is running"):
            await driver.read()
        await cable.plug()
        assert await works(driver)


async def test_a_session_that_the_server_ended_is_replaced_within_the_call(plc, cable, make_driver, od):
    driver = make_driver(od=od)
    await driver.read()
    for session in plc.sessions:
        session.state = type(session.state).Created
    assert await works(driver)
    assert cable.connections == 2


async def test_a_connection_that_idled_until_its_channel_expired_is_replaced(cable, make_driver, od, monkeypatch):
    driver = make_driver(od=od)
    await driver.read()
    for minutes, connections in [(40, 1), (61, 2)]:
        skip_ahead(monkeypatch, minutes * 60)
        assert await works(driver)
        assert cable.connections == connections


@pytest.mark.parametrize("step", [0, 5])
async def test_a_silent_server_times_out_and_the_next_call_starts_afresh(cable, make_driver, od, step):
    driver = make_driver(od=od, timeout="1 s")
    cable.go_silent(after=step)
    async with asyncio.timeout(5):
        with pytest.raises(LinkError, match="did not answer within 1 s"):
            await driver.read()
    cable.recover()
    assert await works(driver)


@pytest.mark.parametrize("step", STEPS)
async def test_a_call_cancelled_at_any_step_leaves_no_socket_open(cable, make_driver, od, step):
    driver = make_driver(od=od)
    cable.go_silent(after=step)
    await cancel_unanswered(driver.read(), cable)
    await driver.close()
    await cable.idle()
    cable.recover()
    assert await works(driver)


async def test_a_cancellation_is_never_lost_whenever_it_lands(make_driver, od):
    driver = make_driver(od=od)
    for turns in range(1000):
        await driver.close()
        task = asyncio.create_task(driver.read())
        for _ in range(turns):
            await asyncio.sleep(0)  # one turn of the loop
        if not task.cancel():
            break
        with pytest.raises(asyncio.CancelledError) as caught:
            await task
        assert caught.type is asyncio.CancelledError
    assert task.result()["od"].value == 1.0


async def test_a_dead_connection_is_given_up_though_no_call_lived_to_time_out(cable, make_driver, od, monkeypatch):
    driver = make_driver(od=od)
    await driver.read()
    cable.go_silent()
    await cancel_unanswered(driver.read(), cable)
    cable.recover()
    skip_ahead(monkeypatch, 11)
    assert await works(driver)


async def test_a_read_and_a_write_at_once_share_one_connection(plc, cable, make_driver, od):
    node, feed = await plc.add(0.0)
    driver = make_driver(od=od, feed=feed)
    await asyncio.gather(driver.read(), driver.write("feed", 2.0))
    assert (await node.read_value(), cable.connections) == (2.0, 1)


async def test_a_write_outlives_a_cancelled_read_that_was_connecting(plc, cable, make_driver, od):
    node, feed = await plc.add(5.0)
    driver = make_driver(od=od, feed=feed)
    cable.go_silent()
    read = asyncio.create_task(driver.read())
    await cable.swallowed.wait()
    cable.recover()
    write = asyncio.create_task(driver.write("feed", 0.0, urgent=True))
    read.cancel()
    await write
    assert read.cancelled()
    assert await node.read_value() == 0.0


async def test_a_call_under_way_does_not_reconnect_after_close(cable, make_driver, od):
    driver = make_driver(od=od)
    await driver.read()
    cable.go_silent()
    read = asyncio.create_task(driver.read())
    await cable.swallowed.wait()
    await driver.close()
    with pytest.raises(LinkError, match="was closed"):
        await read
    await cable.idle()
    assert cable.connections == 1


async def test_close_gives_the_session_back_and_may_be_repeated(plc, make_driver, od):
    before = set(plc.sessions)
    driver = make_driver(od=od)
    await driver.close()
    await driver.read()
    await driver.close()
    assert set(plc.sessions) <= before
    await driver.close()


async def test_a_server_that_takes_over_a_second_keeps_its_connection(plc, cable, make_driver, od, monkeypatch):
    async def slow_read(params):
        await asyncio.sleep(1.2)
        return await read(params)

    before = set(plc.sessions)
    driver = make_driver(od=od)
    await driver.read()
    [session] = set(plc.sessions) - before
    read = session.read
    monkeypatch.setattr(session, "read", slow_read)
    assert await works(driver)
    assert cable.connections == 1


async def test_a_connected_driver_runs_no_background_task(make_driver, od):
    await make_driver(od=od).read()
    files = [task.get_coro().cr_code.co_filename.replace("\\", "/") for task in asyncio.all_tasks()]
    assert [name for name in files if "asyncua/client" in name] == []


async def test_nonsense_from_the_server_is_an_error_and_logs_nothing(cable, make_driver, od, caplog):
    caplog.set_level(logging.INFO)
    cable.answer = b"XYZF\x0c\x00\x00\x00junk"
    with pytest.raises(LinkError, match="an OPC UA server"):
        await make_driver(od=od).read()
    assert caplog.records == []


async def test_a_server_that_wants_a_login_says_so(plc, make_driver, od, monkeypatch):
    monkeypatch.setattr(plc.server.iserver, "supported_tokens", (ua.UserNameIdentityToken,))
    with pytest.raises(DeviceError, match="wants a login"):
        await make_driver(od=od).read()


async def test_a_server_that_wants_encryption_says_so(plc, make_driver, od, monkeypatch):
    monkeypatch.setattr(plc.server.iserver.endpoints[0], "SecurityMode", ua.MessageSecurityMode.SignAndEncrypt)
    with pytest.raises(DeviceError, match="encrypted connections only"):
        await make_driver(od=od).read()
