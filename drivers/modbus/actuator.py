"""The requests that make one output deliver a steady value."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial

from drivers.contract import Channel, Clock, DeviceError, DriverError, Quality, Reading
from drivers.modbus.device import Device
from drivers.modbus.faults import Busy, NoSuchRegister
from drivers.modbus.readings import Snapshot


class Actuator:
    """Values are in the device's unit. Nothing is assumed of the device's state, so a repeat mends a power cut."""

    def __init__(self, device: Device, point: str, clock: Clock, *, read_back: bool) -> None:
        self._device = device
        self._profile = device.profile
        self._point = point
        self._output = device.profile.outputs[point]
        self._clock = clock
        self._read_back = read_back
        self._begun = self._sent = 0  # the numbers of the newest write, and of the newest that has sent anything

    async def set(self, value: float, urgent: bool, on_effect: Callable[[], None] = lambda: None) -> None:
        """Write the whole sequence and read it back. `on_effect` is called as the delivery changes.

        Raises:
            DriverError: the device did not confirm it.
        """
        self._begun = number = self._begun + 1
        stopping = value == 0 and bool(self._output.stop)
        steps = [*self._output.prepare.items(), (self._point, value), *self._output.start.items()]
        if stopping:
            steps = list(self._output.stop.items())
        send = partial(self._send, number, urgent=urgent, stopping=stopping)

        async def last_step() -> None:
            await send(*steps[-1])
            on_effect()

        async def clear_value() -> None:
            # A pump may refuse 0 as below its slowest flow. It has confirmed the stop, which is what counts.
            with suppress(DeviceError):
                await send(self._point, 0.0)

        sequence: list[Callable[[], Awaitable[None]]] = [partial(send, *step) for step in steps[:-1]]
        sequence += [last_step, clear_value] if stopping else [last_step]
        # A stop waits for no question. A start does, or it might run the pump at full speed.
        is_sent = False
        if value == 0:
            try:
                await self._device.run(*sequence, urgent=urgent)
                is_sent = True
            except DeviceError as refusal:
                if isinstance(refusal, Busy) or not self._output.requires:
                    raise
        # Reads after a write take ordinary turns, so that they delay no other device's stop.
        look = Snapshot(self._device, self._clock, urgent=urgent and not is_sent)
        if unmet := await self._unmet(look):
            await self._device.run(*(partial(send, *each) for each in unmet.items()), urgent=urgent)
            await self._confirm(unmet, number)
        if unmet or not is_sent:
            await self._device.run(*sequence, urgent=urgent)
            look = Snapshot(self._device, self._clock)
        if self._read_back:
            await self._confirm(dict(steps), number, look)

    async def probe(self, channel: Channel) -> Reading:
        look = Snapshot(self._device, self._clock)
        reading = await self._setting(channel, look)
        if reading.quality is Quality.GOOD and (unmet := await self._unmet(look)):
            states = " and ".join(f"{name} is not {value:g}" for name, value in unmet.items())
            reason = f"{self._device} may ignore this value, since {states}; reset it, or run fermentd safe"
            return reading._replace(quality=Quality.UNCERTAIN, reason=reason)
        return reading

    async def _setting(self, channel: Channel, look: Snapshot) -> Reading:
        stopped = [(await look.written(name), value) for name, value in self._output.stopped.items()]
        if stopped and all(found == value for found, value in stopped):
            return look.converted(channel, 0.0)
        if (value := await look.written(self._point)) is None:
            return look.bad(f"{self._device} cannot tell what '{self._point}' is set to; look at its display")
        reading = look.converted(channel, value)
        if reading.quality is Quality.GOOD and await self._mismatch(self._output.prepare | self._output.start, look):
            reason = f"{self._device} is running in another mode or direction, so it may not deliver this value"
            return reading._replace(quality=Quality.UNCERTAIN, reason=reason)
        return reading

    async def _send(self, number: int, name: str, value: float, *, urgent: bool, stopping: bool) -> None:
        if number < (self._sent if urgent else self._begun):  # or it would restart a pump just stopped
            raise DriverError(f"{self._device} was given a newer value before this one was sent")
        self._sent = number
        await self._device.set(name, value, stopping=stopping)

    async def _unmet(self, look: Snapshot) -> dict[str, float]:
        """Return what must be written for the device to heed its value."""
        unmet = {}
        for name, value in self._output.requires.items() if self._read_back else ():
            with suppress(NoSuchRegister):  # this model has no such state
                if await self._mismatch({name: value}, look):
                    unmet[name] = value
        return unmet

    async def _confirm(self, values: Mapping[str, float], number: int, look: Snapshot | None = None) -> None:
        if (mismatch := await self._mismatch(values, look)) and self._begun == number:
            raise DeviceError(
                f"{self._device} {mismatch}; check that the value is within its range, that it is under remote "
                "control, and that the profile and the word order match it"
            )

    async def _mismatch(self, values: Mapping[str, float], look: Snapshot | None = None) -> str:
        """Return the first way in which the device differs from `values`, if there is one."""
        look = look or Snapshot(self._device, self._clock)
        for name, value in values.items():
            point, found = self._profile.points[name], await look.written(name)
            if found is not None and not point.agrees(found, value):
                return f"was sent {name} = {value:g} {point.unit}".rstrip() + f", but holds {found:g}"
        return ""
