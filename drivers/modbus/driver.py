"""The device contract, for any device that has a profile."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle

from drivers.contract import Channel, Clock, DeviceError, Driver, DriverError, LinkError, RangeError, Reading
from drivers.modbus.actuator import Actuator
from drivers.modbus.device import Device
from drivers.modbus.pulses import Pulses
from drivers.modbus.readings import Snapshot
from drivers.units import convert

_log = logging.getLogger(__name__)


class ModbusDriver(Driver):
    def __init__(
        self, device: Device, channels: Sequence[Channel], clock: Clock, *, pulse_period: float, read_back: bool
    ) -> None:
        self._device = device
        self._profile = device.profile
        self._clock = clock
        self._sensors = [channel for channel in channels if not channel.writable]
        self._outputs = {channel.name: channel for channel in channels if channel.writable}
        self._actuators = {
            name: Actuator(device, each.address, clock, read_back=read_back) for name, each in self._outputs.items()
        }
        self._pulses = {
            name: Pulses(self._actuators[name].set, self._profile.slowest(each.address), pulse_period, clock)
            for name, each in self._outputs.items()
        }
        self._newest_write: dict[str, object] = {}
        self._beats = cycle(self._profile.heartbeat.values if self._profile.heartbeat else ())
        self._in_service = False  # a single read is a connection check, which must write nothing

    async def read(self) -> Mapping[str, Reading]:
        readings = await self._read_sensors()
        if self._in_service:
            try:
                await self._feed_watchdog()
            except DriverError:
                if not self._outputs:  # otherwise the next write reports it
                    raise
        self._in_service = True
        return readings

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        target, pulses = self._outputs[channel], self._pulses[channel]
        setting = self._in_device_unit(target, value)
        self._newest_write[channel] = this_write = object()
        self._in_service = True
        if setting > 0:  # first, since a device whose watchdog has lapsed may refuse to start
            await self._feed_watchdog(urgent=urgent)
            if self._newest_write.get(channel) is not this_write:
                raise DriverError(f"{self._device} was given a newer value before this one was sent")
        if self._profile.is_pulsed(target.address, setting):
            await pulses.deliver(setting, urgent=urgent)
            return
        pulses.end()
        # Left as it is, a relay would stay closed, and a pump at its old speed, when far less is wanted.
        why_not = self._profile.why_not_held(target.address, setting)
        held = 0.0 if why_not else self._profile.rounded(target.address, setting)
        await self._actuators[channel].set(held, urgent, pulses.overridden)
        if why_not:
            raise DeviceError(
                f"{self._device} was set to 0 in place of {value:g} {target.unit}".rstrip() + f": {why_not}"
            )
        if urgent:  # a safe value that was confirmed must not be reported as failed
            return
        if setting == 0:
            await self._feed_watchdog()
        if failure := pulses.take_failure():
            raise failure

    async def probe(self, channel: str) -> Reading:
        target = self._outputs[channel]
        reading = await self._actuators[channel].probe(target)
        if demand := self._pulses[channel].demand:
            return reading._replace(value=convert(demand, self._profile.points[target.address].unit, target.unit))
        return reading

    async def close(self) -> None:
        self._newest_write.clear()
        for pulses in self._pulses.values():
            pulses.end()
        try:
            for pulses in self._pulses.values():
                try:
                    await pulses.close()
                except DriverError as error:
                    _log.warning("A pump may have been left running in the middle of a pulse: %s", error)
                await pulses.ended()
        finally:
            await self._device.close()

    async def _read_sensors(self) -> dict[str, Reading]:
        look, readings = Snapshot(self._device, self._clock), dict[str, Reading]()
        for channel in self._sensors:
            try:
                readings[channel.name] = await look.reading(channel)
            except DeviceError as error:
                readings[channel.name] = look.bad(str(error))
            except LinkError as error:
                if not readings:
                    raise
                # Asking for the rest would cost the line one timeout each.
                return {sensor.name: look.bad(str(error)) for sensor in self._sensors} | readings
        return readings

    async def _feed_watchdog(self, *, urgent: bool = False) -> None:
        """Only reads and writes do this. A timer of its own would keep the device going after the service had hung."""
        if self._profile.heartbeat and (point := self._profile.heartbeat.point) is not None:
            await self._device.run(partial(self._device.set, point, next(self._beats)), urgent=urgent)

    def _in_device_unit(self, channel: Channel, value: float) -> float:
        point = self._profile.points[channel.address]
        setting = convert(value, channel.unit, point.unit)
        if not point.accepts(setting):
            most = convert(point.most, point.unit, channel.unit)
            raise RangeError(
                f"{self._device} cannot be set to {value:g} {channel.unit}; it takes 0 to {most:g} {channel.unit}"
            )
        return setting
