"""What the runtime asks of a device, whatever its protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Protocol, TypeVar

from drivers.settings import Settings

T = TypeVar("T")

BUSY_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # s before each repeat of a request that a device was too busy for


class Quality(StrEnum):
    """How far a value can be trusted. Only a good one is used for control."""

    GOOD = "good"
    UNCERTAIN = "uncertain"
    BAD = "bad"
    STALE = "stale"


class Reading(NamedTuple):
    """One value from a device.

    >>> lost = Reading(float("nan"), 0.0, Quality.BAD, "the probe is unplugged")
    """

    value: float  # in the channel's unit; NaN if there is none
    time: float  # of arrival, by the injected clock's `utc()`: a device's own clock may be skewed
    quality: Quality = Quality.GOOD
    reason: str = ""  # why the quality is not good, in words for the operator


@dataclass(frozen=True)
class Channel:
    """One signal of a device: a config's measurement, or if it is `writable`, its output.

    >>> feed = Channel("feed_flow", address="flow", unit="mL/min", writable=True)
    """

    name: str
    address: str  # where it is on the device, in the driver's own notation
    unit: str  # of the values exchanged; a driver that knows the device's own unit converts
    writable: bool = False


class DriverError(Exception):
    """A device did not do what was asked. The message gives the likely cause."""


class LinkError(DriverError):
    """The device could not be reached, or its answer made no sense. A write may or may not have arrived."""


class DeviceError(DriverError):
    """The device answered, and refused a value or does not hold it. It may now hold another than before."""


class RangeError(DriverError):
    """The device cannot take this value. Nothing was sent."""


class Clock(Protocol):
    """The reactor's time, which may be sped up or virtual. Timeouts on a wire use real time instead."""

    def now(self) -> float:
        """Return monotonic seconds."""

    def utc(self) -> float:
        """Return seconds since 1970, UTC."""

    async def sleep(self, seconds: float) -> None:
        """Wait until `now()` has advanced by `seconds`."""


@dataclass(frozen=True)
class Context:
    """What a driver is given besides its settings.

    Devices on one line get the same object from `context.shared(("my-bus", self.url), lambda: Bus(self.url))`.
    """

    clock: Clock
    reactor: str = ""
    resources: dict[Hashable, Any] = field(default_factory=dict)  # one dict for the whole service

    def shared(self, key: Hashable, create: Callable[[], T]) -> T:
        """Return the one object kept under `key`, such as a line that several devices are on."""
        if key not in self.resources:
            self.resources[key] = create()
        resource: T = self.resources[key]
        return resource


class Driver(ABC):
    """One device.

    A call connects if it has to, so the first call after an outage succeeds. Every call ends within the driver's
    own timeouts, and may be cancelled. One `read` and one `write` may be under way at the same time.
    `DriverContract` tests all this. A pump with no sensors, whose `ask` raises LinkError if there is no answer:

        class Pump(Driver):
            async def read(self):
                return {}

            async def write(self, channel, value, *, urgent=False):
                if not 0 <= value <= 100:
                    raise RangeError("the pump runs at 0 to 100 rpm")
                if abs(await self.ask(f"SET {value:.1f}") - value) > 0.1:
                    raise DeviceError("the pump keeps its speed; is it under remote control?")

            async def probe(self, channel):
                return Reading(await self.ask("GET"), self.clock.utc())

            async def close(self):
                self.connection.close()
    """

    @abstractmethod
    async def read(self) -> Mapping[str, Reading]:
        """Read every channel that is not writable, by name. A fault of one channel is a reading of bad quality.

        Raises:
            DriverError: nothing could be read.
        """

    @abstractmethod
    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        """Make the device deliver `value`, whatever state it was in. Repeating a write is harmless.

        Return only once the device holds it, to its resolution: read it back if the device allows that. An urgent
        write carries a safe value, and goes ahead of other traffic. No write that was cancelled or has failed may
        take effect after it.

        Raises:
            DriverError: the device did not confirm the value.
        """

    @abstractmethod
    async def probe(self, channel: str) -> Reading:
        """Read what a writable channel is set to, changing nothing.

        Raises:
            DriverError: it could not be read.
        """

    @abstractmethod
    async def close(self) -> None:
        """Let go of the connection. Never raises."""


class DriverSettings(Settings, ABC):
    """A driver's keys in a `[devices.NAME]` table. The entry point group `fermentd.drivers` lists these classes.

    Only `create` is required. The checks let `fermentd check` refuse a config before anything is connected.

        class PumpSettings(DriverSettings):
            url: str
            timeout: Seconds = 1.0

            def check_channel(self, channel):
                if not channel.writable or channel.unit != "rpm":
                    raise ValueError('this pump has only an output, with unit = "rpm"')

            def create(self, channels, context):
                return Pump(self.url, self.timeout, context.clock)
    """

    def check_channel(self, channel: Channel) -> None:
        """Check a channel's address and unit without any I/O.

        Raises:
            ValueError: with the fix, if the device has no such channel.
        """

    def check_value(self, channel: Channel, value: float) -> None:
        """Check, without any I/O, a value that an output will be given: one of its limits, or its safe value.

        Raises:
            ValueError: saying what the output takes, if it cannot take this.
        """

    def check_beside(self, other: "DriverSettings") -> None:
        """Raise ValueError, with the fix, if the two devices cannot be used together."""

    def check_refresh(self, seconds: float) -> None:
        """Raise ValueError, with the fix, if the device's outputs must be written more often than this."""

    def longest_call(self) -> float:
        """Return the real seconds that one call may need, with connecting and every retry."""
        return 5.0

    def locate(self, channel: Channel) -> Hashable:
        """Return a value that is equal for two channels that would move the same thing on the bench."""
        return (self.model_dump_json(), channel.address)

    @abstractmethod
    def create(self, channels: Sequence[Channel], context: Context) -> Driver:
        """Make the driver, without any I/O."""
