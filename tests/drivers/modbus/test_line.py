import asyncio

import pytest

from drivers.contract import DriverError, LinkError
from drivers.links.turns import Turns
from tests.drivers.modbus.gateway import HANG_UP, RUN


async def begin(call):
    """Run a call up to its first wait, so that it holds the line or stands in the queue."""
    task = asyncio.create_task(call)
    await asyncio.sleep(0)
    return task


def ids(gateway):
    return [request.device_id for request in gateway.requests]


async def test_pumps_at_one_url_share_a_connection_until_the_last_closes(gateway, pump):
    feed, harvest = pump(1), pump(2)
    await asyncio.gather(feed.write("feed", 1), harvest.write("feed", 2))
    await feed.close()
    await harvest.write("feed", 3)
    assert gateway.connections == 1
    await harvest.close()
    await gateway.disconnected()


async def test_stop_goes_ahead_of_queued_traffic_and_is_not_interrupted(gateway, pump):
    gateway.replying.clear()
    calls = [await begin(pump(device_id).write("feed", 5)) for device_id in (1, 2, 3)]
    calls.append(await begin(pump(4).write("feed", 0, urgent=True)))
    gateway.replying.set()
    await asyncio.gather(*calls)
    assert ids(gateway)[:5] == [1, 4, 4, 2, 3]


async def test_dead_pump_delays_its_neighbours_stop_by_one_timeout_even_when_stopped_first(gateway, pump):
    gateway.answer = lambda request: None if request.device_id == 1 else gateway.obey(request)
    dead, alive = pump(1, timeout="0.2 s"), pump(2)
    routine = await begin(dead.write("feed", 5))
    await gateway.received(1)
    routine.cancel()
    await asyncio.wait([routine])
    dead_stop = await begin(dead.write("feed", 0, urgent=True))
    await alive.write("feed", 0, urgent=True)
    assert ids(gateway)[:3] == [1, 2, 2]
    with pytest.raises(LinkError):
        await dead_stop


async def test_write_overtaken_by_a_stop_does_not_restart_the_pump(gateway, pump):
    feed = pump()
    start = await begin(feed.write("feed", 5))
    await feed.write("feed", 0, urgent=True)
    with pytest.raises(DriverError, match="newer value"):
        await start
    assert gateway.registers[1][RUN] == 0


@pytest.mark.parametrize("passes", range(0, 48, 3))
async def test_stop_works_wherever_the_write_before_it_was_cancelled(gateway, pump, passes):
    feed = pump()
    start = asyncio.create_task(feed.write("feed", 5))
    for _ in range(passes):
        await asyncio.sleep(0)
    start.cancel()
    await asyncio.wait([start])
    await feed.write("feed", 0, urgent=True)
    assert gateway.registers[1][RUN] == 0
    assert gateway.connections == 1  # so nothing sent earlier can arrive later


@pytest.mark.parametrize("passes", range(12))
async def test_close_ends_a_call_under_way_and_leaves_nothing_open(gateway, pump, passes):
    gateway.answer = lambda request: None
    feed = pump()
    call = await begin(feed.write("feed", 5))
    for _ in range(passes):
        await asyncio.sleep(0)
    await feed.close()
    with pytest.raises(LinkError, match="disconnected by this program"):
        await call
    # A whole exchange, by the end of which the gateway has seen any connection that was begun.
    gateway.answer = gateway.obey
    await feed.probe("feed")
    await feed.close()
    await gateway.disconnected()


async def test_turn_granted_to_a_cancelled_waiter_passes_to_the_next():
    turns = Turns()
    await turns.acquire(lambda: 0)
    first, second, third = [await begin(turns.acquire(lambda: 0)) for _ in range(3)]
    first.cancel()
    turns.release()
    second.cancel()
    await asyncio.wait_for(third, 5)


async def test_first_call_after_an_outage_succeeds(gateway, pump):
    feed = pump()
    await feed.write("feed", 5)
    await gateway.stop()
    for _ in range(3):
        with pytest.raises(LinkError, match=r"cannot be reached.*switched on"):
            await feed.write("feed", 5)
    await gateway.start()
    await feed.write("feed", 0)
    assert gateway.registers[1][RUN] == 0


async def test_restart_that_shows_only_on_the_next_request_costs_no_error(gateway, pump):
    feed = pump()
    await feed.write("feed", 5)
    gateway.answer = lambda request: HANG_UP if gateway.connections == 1 else gateway.obey(request)
    await feed.write("feed", 0)
    assert gateway.registers[1][RUN] == 0
