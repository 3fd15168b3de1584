"""The simulated bench behind the device contract."""

from collections.abc import Hashable, Mapping, Sequence

from drivers.common.resolution import is_rounding_of
from drivers.contract import Channel, Context, DeviceError, Driver, DriverSettings, LinkError, Reading
from simulator.bench import SimulatedBench


def bench_key(reactor: str) -> Hashable:
    """Return the key under which a reactor's bench is put in `Context.resources`."""
    return (SimulatedBench, reactor)


class SimulatorDriver(Driver):
    """Some of a bench's channels, as one device."""

    def __init__(self, bench: SimulatedBench, channels: Sequence[Channel]) -> None:
        self._bench = bench
        self._channels = [channel.name for channel in channels]
        self._sensors = [channel.name for channel in channels if not channel.writable]

    async def read(self) -> Mapping[str, Reading]:
        self._require_link()
        return {name: self._bench.read(name) for name in self._sensors}

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        self._require_link()
        if not self._bench.has_fault("local-mode", self._channels):
            self._bench.write(channel, value)
        elif not is_rounding_of(held := self._bench.read(channel).value, value):
            raise DeviceError(f"the device is in local mode, and holds {held:g} (a simulated fault)")

    async def probe(self, channel: str) -> Reading:
        self._require_link()
        return self._bench.read(channel)

    async def close(self) -> None:
        """There is no connection to let go of."""

    def _require_link(self) -> None:
        if not self._bench.has_faults:  # asked at every read and write
            return
        if self._bench.link_is_down(self._channels):
            raise LinkError("the link is down (a simulated fault)")
        if self._bench.has_fault("busy", self._channels):
            raise DeviceError("the device is busy (a simulated fault)")


class SimulatorSettings(DriverSettings):
    """A simulated device has no keys of its own: the `[simulation]` table describes the plant that they share."""

    def locate(self, channel: Channel) -> Hashable:
        return object()  # every simulated channel is a thing of its own

    def create(self, channels: Sequence[Channel], context: Context) -> Driver:
        return SimulatorDriver(context.resources[bench_key(context.reactor)], channels)
