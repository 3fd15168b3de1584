"""A reactor's long-lived tasks, and what is done when one dies."""

from collections.abc import Callable, Coroutine, Iterator, Sequence
from functools import partial
from typing import Any

from controller_service.runtime.io.devices import Devices
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.station import Station
from controller_service.runtime.supervision import supervised

_Tasks = Iterator[Coroutine[Any, Any, None]]


def device_tasks(devices: Devices, station: Station) -> _Tasks:
    for writer in devices.writers:
        yield supervised(f"writer.{devices.device_of[writer]}", writer.run, [station.alarms], writer.fail)
    for poller in devices.pollers:
        yield supervised(f"reader.{devices.device_of[poller]}", poller.run, [station.alarms])


def control_tasks(loops: Sequence[ControlLoop], scan: Callable[[], None], period: float, station: Station) -> _Tasks:
    async def keep_scanning() -> None:
        while True:
            await station.clock.sleep(period)
            scan()

    def take_over(loop: ControlLoop, _cause: str) -> None:
        if loop.is_automatic:
            station.gate.make_safe(loop.inputs)
            loop.disengage()

    yield supervised("interlocks", keep_scanning, [station.alarms])
    for loop in loops:
        yield supervised(f"loop.{loop.name}", loop.run, [station.alarms], partial(take_over, loop))
