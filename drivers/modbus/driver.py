"""The device contract, for any device that has a profile."""

import math
from collections.abc import Mapping, Sequence

from drivers.contract import Channel, Clock, DeviceError, Driver, DriverError, LinkError, Quality, RangeError, Reading
from drivers.modbus.device import Device
from drivers.units import convert


class ModbusDriver(Driver):
    def __init__(self, device: Device, channels: Sequence[Channel], clock: Clock) -> None:
        self._device = device
        self._profile = device.profile
        self._clock = clock
        self._sensors = [channel for channel in channels if not channel.writable]
        self._outputs = {channel.name: channel for channel in channels if channel.writable}
        self._newest_write: dict[str, object] = {}

    async def read(self) -> Mapping[str, Reading]:
        readings: dict[str, Reading] = {}
        for channel in self._sensors:
            try:
                readings[channel.name] = self._reading(channel, await self._get(channel.address))
            except DeviceError as error:
                readings[channel.name] = self._bad(str(error))
            except LinkError as error:
                if not readings:
                    raise
                # Asking for the rest would cost the line one timeout each.
                return {sensor.name: self._bad(str(error)) for sensor in self._sensors} | readings
        return readings

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        target = self._outputs[channel]
        point, setting = target.address, self._in_device_unit(target, value)
        self._newest_write[channel] = this_write = object()
        if urgent:
            async with self._device.turn(urgent=True):
                for step in self._steps(point, setting):
                    await self._set(*step, output=point)
            return
        # One turn per request, so that an urgent write waits for one reply at most.
        for step in self._steps(point, setting):
            async with self._device.turn():
                if self._newest_write[channel] is not this_write:  # or it would restart a pump just stopped
                    raise DriverError(f"{self._device} was given a newer value before this one was sent")
                await self._set(*step, output=point)

    async def probe(self, channel: str) -> Reading:
        target = self._outputs[channel]
        output = self._profile.outputs[target.address]
        if output.stop and await self._holds(output.stop):
            return self._reading(target, 0.0)
        reading = self._reading(target, await self._get(target.address))
        if reading.quality is Quality.GOOD and not await self._holds(output.prepare | output.start):
            reason = f"{self._device} is running in another mode, so it may not deliver this value"
            return reading._replace(quality=Quality.UNCERTAIN, reason=reason)
        return reading

    async def close(self) -> None:
        await self._device.close()

    def _in_device_unit(self, channel: Channel, value: float) -> float:
        point = self._profile.points[channel.address]
        setting = convert(value, channel.unit, point.unit)
        if not point.accepts(setting):
            most = convert(point.maximum, point.unit, channel.unit)
            raise RangeError(
                f"{self._device} cannot be set to {value:g} {channel.unit}; it takes 0 to {most:g} {channel.unit}"
            )
        # As the registers will hold it, so that a value which rounds to nothing is a stop.
        return self._profile.decode(channel.address, self._profile.encode(channel.address, setting))

    def _steps(self, point: str, setting: float) -> list[tuple[str, float]]:
        output = self._profile.outputs[point]
        if setting == 0:
            return [*output.stop.items(), (point, 0.0)]
        return [*output.prepare.items(), (point, setting), *output.start.items()]

    async def _set(self, point: str, value: float, *, output: str) -> None:
        try:
            await self._device.set(point, value)
        except DeviceError:
            # A pump may refuse 0 as below its slowest flow. By then it has confirmed the stop, which is what counts.
            if (point, value) != (output, 0) or not self._profile.outputs[output].stop:
                raise

    async def _get(self, point: str) -> float:
        async with self._device.turn():
            return await self._device.get(point)

    async def _holds(self, values: Mapping[str, float]) -> bool:
        return all([await self._get(point) == value for point, value in values.items()])

    def _reading(self, channel: Channel, value: float) -> Reading:
        if not math.isfinite(value):
            return self._bad(f"{self._device} gave no number for '{channel.address}'; look at its display")
        return Reading(convert(value, self._profile.points[channel.address].unit, channel.unit), self._clock.utc())

    def _bad(self, reason: str) -> Reading:
        return Reading(math.nan, self._clock.utc(), Quality.BAD, reason)
