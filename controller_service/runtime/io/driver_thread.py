"""Runs a plug-in's drivers on an event loop of their own, so that a call that blocks holds up nothing else."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

from controller_service.core.failures import ends_the_task, explain
from controller_service.runtime.timing.virtual_time import VirtualTimeLoop
from controller_service.settings.plugins import blaming, is_plug_in, package_of
from controller_service.settings.sections.devices import DevicePlan
from drivers.contract import Context, Driver, LinkError, Reading

T = TypeVar("T")


def create_driver(plan: DevicePlan, context: Context) -> Driver:
    """Drivers that may share a line stay on one event loop: the bundled ones on this, and a plug-in's on its own."""
    create, kind = partial(plan.settings.create, plan.channels), type(plan.settings)
    is_bundled = not is_plug_in(kind.create) or "simulator" in map(package_of, kind.__mro__)  # which share the plant
    if is_bundled or isinstance(asyncio.get_running_loop(), VirtualTimeLoop):  # whose time would run away from a thread
        return create(context)
    trial = _Trial(context.clock, context.reactor, dict(context.resources))
    with blaming(kind):
        create(trial)  # which does no I/O
    if not all(is_plug_in(trial.resources[key]) for key in trial.keys):
        return create(context)
    package = package_of(kind)
    return _ThreadedDriver(partial(create, context), context.shared((_Thread, package), partial(_Thread, package)))


@dataclass(frozen=True)
class _Trial(Context):
    """Notes what a driver shares."""

    keys: list[Hashable] = field(default_factory=list)

    def shared(self, key: Hashable, create: Callable[[], T]) -> T:
        self.keys.append(key)
        return super().shared(key, create)


class _Thread:
    """It runs while any driver is open."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._users = 0

    def join(self) -> asyncio.AbstractEventLoop:
        if not self._users:
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=_serve, args=(self._loop,), name=f"driver-{self._package}", daemon=True).start()
        self._users += 1
        return self._loop

    def leave(self) -> None:
        self._users -= 1
        if not self._users:
            self._loop.call_soon_threadsafe(self._loop.stop)


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.get_loop().run_forever()


class _ThreadedDriver(Driver):
    """Calls and cancellations reach the driver in the order in which they were made."""

    def __init__(self, create: Callable[[], Driver], thread: _Thread) -> None:
        self._create = create
        self._thread = thread
        self._loop = thread.join()
        self._writing = asyncio.Lock()  # a cancelled write must have ended before the next begins

    @cached_property
    def _driver(self) -> Driver:
        """Use it only on the thread, so that it is made there."""
        return self._create()

    async def read(self) -> Mapping[str, Reading]:
        return await self._call(lambda: self._driver.read())

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        async def in_turn() -> None:
            async with self._writing:
                await self._driver.write(channel, value, urgent=urgent)

        await self._call(in_turn)

    async def probe(self, channel: str) -> Reading:
        return await self._call(lambda: self._driver.probe(channel))

    async def close(self) -> None:
        try:
            await self._call(lambda: self._driver.close())
        finally:
            self._thread.leave()

    async def _call(self, call: Callable[[], Coroutine[Any, Any, T]]) -> T:
        given_up = threading.Event()

        async def unless_given_up() -> T:
            if given_up.is_set():  # while the thread was blocked; a write must not arrive late
                raise LinkError("the call was given up")
            try:
                return await call()
            except BaseException as error:
                if isinstance(error, Exception) or ends_the_task(error):
                    raise
                raise LinkError(explain(error)) from error  # SystemExit would end the thread

        try:
            return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(unless_given_up(), self._loop))
        finally:
            given_up.set()
