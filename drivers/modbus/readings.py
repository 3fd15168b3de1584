"""Registers to readings, with the quality that the device gives them."""

import math

from drivers.contract import Channel, Clock, Quality, Reading
from drivers.modbus.device import Device
from drivers.modbus.mapping.point import RegisterSpan
from drivers.units import convert


class Snapshot:
    """One look at a device, in which each block is asked for once. Its methods raise DriverError."""

    def __init__(self, device: Device, clock: Clock, *, urgent: bool = False) -> None:
        self._urgent = urgent
        self._device = device
        self._profile = device.profile
        self._clock = clock
        self._fetched: dict[RegisterSpan, dict[int, int]] = {}

    async def value(self, name: str) -> float:
        span = self._profile.span_to_read(name)

        async def fetch() -> None:
            self._fetched[span] = await self._device.fetch(span)

        if span not in self._fetched:
            await self._device.run(fetch, urgent=self._urgent)
        return self._profile.pick(name, self._fetched[span])

    async def written(self, name: str) -> float | None:
        """Return what a point was set to, or None if the device cannot tell."""
        source = self._profile.points[name].read_back
        return None if source is False else await self.value(name if source is True else source)

    async def reading(self, channel: Channel) -> Reading:
        point = self._profile.points[channel.address]
        value = await self.value(channel.address)
        if point.unit_code and (code := int(await self.value(point.unit_code.point))) != point.unit_code.code:
            return self.bad(
                f"{self._device} gives '{channel.address}' in another unit (code {code:#x}, not "
                f"{point.unit_code.code:#x}); set the unit on the device, or use the address for the unit it has"
            )
        reading = self.converted(channel, value)
        if point.status and reading.quality is Quality.GOOD:
            status = int(await self.value(point.status.point))
            if status & point.status.bad:
                return self.bad(f"{self._device} reports an error (status {status:#x}); check and calibrate it")
            if status & point.status.uncertain:
                reason = f"{self._device} reports a warning (status {status:#x}); check and calibrate it"
                return reading._replace(quality=Quality.UNCERTAIN, reason=reason)
        return reading

    def converted(self, channel: Channel, value: float) -> Reading:
        if not math.isfinite(value):
            return self.bad(f"{self._device} gave no number for '{channel.address}'; look at its display")
        return Reading(convert(value, self._profile.points[channel.address].unit, channel.unit), self._clock.utc())

    def bad(self, reason: str) -> Reading:
        return Reading(math.nan, self._clock.utc(), Quality.BAD, reason)
