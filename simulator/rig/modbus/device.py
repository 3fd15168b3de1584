"""The state of an imitated Modbus device. It knows registers, but nothing of requests or sockets."""

import asyncio
from collections.abc import Sequence

from drivers.contract import Channel, Quality
from drivers.modbus.mapping.point import RegisterSpan, Table
from drivers.modbus.mapping.profile import Profile
from drivers.units import convert
from simulator.rig.modbus.registers import Registers
from simulator.rig.wiring import Signals


class NoSuchPoint(Exception):
    """A write does not cover exactly one point, or a read takes part of a block or an absent table."""


class BadValue(Exception):
    """A point cannot take the value."""


class SensorFault(Exception):
    """A sensor has no good value, and the registers have no way to say so."""


class ImitatedDevice:
    """A device that behaves as its profile says. It starts stopped. Coils are given as 0 and 1."""

    def __init__(self, profile: Profile, channels: Sequence[Channel], signals: Signals) -> None:
        self._profile = profile
        self._signals = signals
        self._outputs = {channel.address: channel for channel in channels if channel.writable}
        self._sensors = {
            channel.address: channel
            for channel in channels
            if not channel.writable and not self._is_own_state(channel.address)
        }
        self._registers = Registers(profile)
        self._watchdog: asyncio.TimerHandle | None = None
        for output in profile.outputs.values():
            self._registers.update(output.requires | output.stopped)
        # Of points that share a unit code, one that is a channel decides, or else the first.
        for name in (*reversed(profile.points), *self._sensors):
            if unit_code := profile.points[name].unit_code:
                self._registers[unit_code.point] = unit_code.code

    @property
    def span(self) -> range:
        """The addresses from the first point or block to the last, in whichever table."""
        spans = [self._profile.span_to_read(name).addresses for name in self._profile.points]
        return range(min(span.start for span in spans), max(span.stop for span in spans))

    def read(self, addresses: range, table: Table = "holding") -> list[int]:
        """Return registers, 0 where there is no point.

        Raises:
            NoSuchPoint: the device does not give these.
            SensorFault: one of them belongs to a sensor that has failed.
        """
        asked = RegisterSpan(table, addresses)
        if all(point.table != table for point in self._profile.points.values()) or any(
            asked.overlaps(block.span) and asked != block.span for block in self._profile.blocks
        ):
            raise NoSuchPoint
        self._heard(None)
        for name, sensor in self._sensors.items():
            if self._profile.points[name].span.overlaps(asked):
                self._measure(sensor)
        return self._registers.read(asked)

    def write(self, address: int, registers: Sequence[int], table: Table = "holding") -> None:
        """Set one point, or the bits of one register, and tell the bench what is now delivered.

        Raises:
            NoSuchPoint, BadValue: nothing has changed.
        """
        span, points = RegisterSpan(table, range(address, address + len(registers))), self._profile.points
        if not (names := [name for name, point in points.items() if point.span == span]):
            raise NoSuchPoint
        if not all(points[name].accepts(self._profile.decode(name, registers)) for name in names):
            raise BadValue
        self._registers.write(span, registers)
        for name in names:
            self._heard(name)
        self._settle()

    def _is_own_state(self, name: str) -> bool:
        """Tell whether a point reports on an output, and so is not for the bench to measure."""
        return self._profile.points[name].follows in self._outputs or any(
            name in (output, self._profile.points[output].read_back, *self._profile.outputs[output].start)
            for output in self._outputs
        )

    def _settle(self) -> None:
        for name, point in self._profile.points.items():
            if isinstance(point.read_back, str):
                self._registers[point.read_back] = self._registers[name]
            if point.follows:
                self._registers[name] = min(self._delivered(point.follows), point.most)
        for name, channel in self._outputs.items():
            flow = convert(self._delivered(name), self._profile.points[name].unit, channel.unit)
            self._signals.write(channel.name, flow)

    def _delivered(self, name: str) -> float:
        output, points = self._profile.outputs[name], self._profile.points
        if not all(points[each].agrees(self._registers[each], value) for each, value in output.requires.items()):
            return points[name].most  # the worst that a device may do when it ignores its value
        needed = (output.prepare | output.start).items()
        running = all(points[each].agrees(self._registers[each], value) for each, value in needed)
        # A pump stalls below its slowest speed.
        return self._registers[name] if running and self._registers[name] >= output.slowest * (1 - 1e-6) else 0.0

    def _measure(self, sensor: Channel) -> None:
        point, reading = self._profile.points[sensor.address], self._signals.read(sensor.name)
        quality = reading.quality
        try:
            self._registers[sensor.address] = convert(reading.value, sensor.unit, point.unit)
        except ValueError:
            quality = Quality.BAD
        flags = 0
        if point.status:
            if quality is not Quality.GOOD:
                flags = (point.status.uncertain if quality is Quality.UNCERTAIN else 0) or point.status.bad
            others = int(self._registers[point.status.point]) & ~(point.status.bad | point.status.uncertain)
            self._registers[point.status.point] = others | flags & -flags  # the lowest bit of a mask is enough
        if quality is not Quality.GOOD and not flags:
            raise SensorFault

    def _heard(self, written: str | None) -> None:
        """Restart the watchdog if this request is one that feeds it."""
        heartbeat = self._profile.heartbeat
        if heartbeat is None or (self._watchdog is not None and heartbeat.point not in (None, written)):
            return
        timeout = heartbeat.timeout or 0.0
        if name := heartbeat.timeout_point:
            timeout = convert(self._registers[name], self._profile.points[name].unit, "s")
        if self._watchdog is not None:
            self._watchdog.cancel()
        self._watchdog = asyncio.get_running_loop().call_later(timeout, self._lapse) if timeout else None

    def _lapse(self) -> None:
        self._watchdog = None
        for name, output in self._profile.outputs.items():
            self._registers.update(output.stopped or {name: 0.0})
        self._settle()
