"""The state of an imitated Modbus device. It knows registers, but nothing of requests or sockets."""

from collections.abc import Sequence

from drivers.contract import Channel, Quality
from drivers.modbus.profile import Profile
from drivers.units import convert
from simulator.rig.wiring import Signals


class NoSuchPoint(Exception):
    """A write does not cover exactly one point."""


class BadValue(Exception):
    """A point cannot take the value."""


class SensorFault(Exception):
    """A sensor has no good value, and the registers have no way to say so."""


class ImitatedDevice:
    """A device that behaves as its profile says. It starts stopped."""

    def __init__(self, profile: Profile, channels: Sequence[Channel], signals: Signals) -> None:
        self._profile = profile
        self._signals = signals
        self._sensors = {channel.address: channel for channel in channels if not channel.writable}
        self._outputs = [channel for channel in channels if channel.writable]
        self._values = dict.fromkeys(profile.points, 0.0)
        for output in profile.outputs.values():
            self._values.update(output.stop)

    @property
    def span(self) -> range:
        """The addresses from the first point to the last."""
        spans = [point.registers for point in self._profile.points.values()]
        return range(min(span.start for span in spans), max(span.stop for span in spans))

    def read(self, addresses: range) -> list[int]:
        """Return registers, 0 where there is no point.

        Raises:
            SensorFault: one of them belongs to a sensor that has failed.
        """
        image: dict[int, int] = {}
        for name, point in self._profile.points.items():
            if any(address in addresses for address in point.registers):
                image.update(zip(point.registers, self._registers(name), strict=True))
        return [image.get(address, 0) for address in addresses]

    def write(self, address: int, registers: Sequence[int]) -> None:
        """Set one point, and tell the bench what is now delivered.

        Raises:
            NoSuchPoint, BadValue: nothing has changed.
        """
        name = self._point_at(range(address, address + len(registers)))
        value = self._profile.decode(name, registers)
        if not self._profile.points[name].accepts(value):
            raise BadValue
        self._values[name] = value
        for channel in self._outputs:
            self._signals.write(channel.name, self._delivered(channel))

    def _point_at(self, addresses: range) -> str:
        for name, point in self._profile.points.items():
            if point.registers == addresses:
                return name
        raise NoSuchPoint

    def _registers(self, name: str) -> list[int]:
        if (sensor := self._sensors.get(name)) is None:
            return self._profile.encode(name, self._values[name])
        reading = self._signals.read(sensor.name)
        if reading.quality is not Quality.GOOD:
            raise SensorFault
        try:
            return self._profile.encode(name, convert(reading.value, sensor.unit, self._profile.points[name].unit))
        except ValueError as error:
            raise SensorFault from error

    def _delivered(self, channel: Channel) -> float:
        output = self._profile.outputs[channel.address]
        if any(self._values[name] != value for name, value in (output.prepare | output.start).items()):
            return 0.0
        return convert(self._values[channel.address], self._profile.points[channel.address].unit, channel.unit)
