"""The requests that make one output deliver a steady value."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress

from drivers.contract import Channel, Clock, DeviceError, DriverError, Quality, Reading
from drivers.modbus.device import Device
from drivers.modbus.readings import Snapshot

_Step = tuple[str, float]


class Actuator:
    """Values are in the device's unit. Nothing is assumed of the device's state, so a repeat mends a power cut."""

    def __init__(self, device: Device, point: str, clock: Clock, *, read_back: bool) -> None:
        self._device = device
        self._profile = device.profile
        self._point = point
        self._output = device.profile.outputs[point]
        self._clock = clock
        self._read_back = read_back
        self._newest = object()

    async def set(self, value: float, urgent: bool, on_effect: Callable[[], None] = lambda: None) -> None:
        """Write the whole sequence and read it back. `on_effect` is called as the delivery changes.

        Raises:
            DriverError: the device did not confirm it.
        """
        self._newest = this_write = object()
        stopping = value == 0 and bool(self._output.stop)
        steps: list[_Step] = [*self._output.prepare.items(), (self._point, value), *self._output.start.items()]
        if stopping:
            steps = list(self._output.stop.items())
        # Ordinary writes take one turn per step, so that an urgent write does not wait for a whole sequence.
        async with self._device.turn(urgent=True) if urgent else nullcontext():
            for step in steps:
                await self._send(step, this_write, in_turn=urgent, stopping=stopping)
            on_effect()
            if stopping:
                # A pump may refuse 0 as below its slowest flow. It has confirmed the stop, which is what counts.
                with suppress(DeviceError):
                    await self._send((self._point, 0.0), this_write, in_turn=urgent, stopping=True)
        # In ordinary turns, so that it delays no other device's stop.
        if self._read_back and (mismatch := await self._mismatch(dict(steps))) and self._newest is this_write:
            raise DeviceError(
                f"{self._device} {mismatch}; check that the value is within its range, that it is under remote "
                "control, and that the profile and the word order match it"
            )

    async def probe(self, channel: Channel) -> Reading:
        look = Snapshot(self._device, self._clock)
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

    async def _send(self, step: _Step, write: object, *, in_turn: bool, stopping: bool) -> None:
        async with nullcontext() if in_turn else self._device.turn():
            if self._newest is not write and not in_turn:  # or it would restart a pump just stopped
                raise DriverError(f"{self._device} was given a newer value before this one was sent")
            await self._device.set(*step, stopping=stopping)

    async def _mismatch(self, values: Mapping[str, float], look: Snapshot | None = None) -> str:
        """Return the first way in which the device differs from `values`, if there is one."""
        look = look or Snapshot(self._device, self._clock)
        for name, value in values.items():
            point, found = self._profile.points[name], await look.written(name)
            if found is not None and not point.agrees(found, value):
                return f"was sent {name} = {value:g} {point.unit}".rstrip() + f", but holds {found:g}"
        return ""
