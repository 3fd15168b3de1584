"""A reactor's long-lived tasks, and what is done when one dies."""

from collections.abc import Callable, Coroutine, Iterator, Sequence
from functools import partial
from typing import Any

from controller_service.runtime.alarms.supervision import supervised
from controller_service.runtime.io.devices import Devices
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.scanning.scan import Scan
from controller_service.runtime.station import Station

_Tasks = Iterator[Coroutine[Any, Any, None]]


def device_tasks(devices: Devices, station: Station) -> _Tasks:
    for writer in devices.writers:
        yield supervised(f"writer.{devices.device_of[writer]}", writer.run, [station.alarms], writer.fail)
    for poller in devices.pollers:
        yield supervised(f"reader.{devices.device_of[poller]}", poller.run, [station.alarms])


def control_tasks(
    scan: Scan, loops: Sequence[ControlLoop], review: Callable[[], None], period: float, station: Station
) -> _Tasks:
    """The interlocks are reviewed by a task of their own, so that they wait for no recipe or loop."""

    async def keep_reviewing() -> None:
        while True:
            await station.clock.sleep(period)
            review()

    def fall_back(failed: Sequence[ControlLoop], _cause: str) -> None:
        for loop in failed:
            loop.fail_safe()

    yield supervised("interlocks", keep_reviewing, [station.alarms])
    for loop in loops:
        yield supervised(f"loop.{loop.name}", loop.run, [station.alarms], partial(fall_back, [loop]))
    yield supervised("scan", scan.run, [station.alarms], partial(fall_back, loops))
