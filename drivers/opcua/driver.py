"""The device contract over OPC UA."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from asyncua import ua

from drivers.contract import Channel, Clock, DeviceError, Driver, DriverError, Quality, RangeError, Reading
from drivers.opcua.nodes.address import Address, BrowsePath, parse_address
from drivers.opcua.nodes.values import Freshness, bad_reading, to_reading
from drivers.opcua.options import OpcUaOptions
from drivers.opcua.output import WritableVariable
from drivers.opcua.session.connection import OpcUaSession
from drivers.opcua.session.link import Link


class OpcUaDriver(Driver):
    """Polls a server. A subscription would be as silent when dead as it is for a constant value."""

    def __init__(self, settings: OpcUaOptions, channels: Sequence[Channel], clock: Clock) -> None:
        self._link = Link(settings)
        self._clock = clock
        self._freshness = Freshness(settings.max_age) if settings.max_age else None
        self._sensors = {each.name: parse_address(each.address) for each in channels if not each.writable}
        self._outputs = {
            each.name: WritableVariable(self._link, parse_address(each.address), settings)
            for each in channels
            if each.writable
        }

    async def read(self) -> Mapping[str, Reading]:
        if not self._sensors:
            return {}
        values = await self._fetch(list(self._sensors.values()))
        time = self._clock.utc()
        return {name: self._judge(name, value, time) for name, value in zip(self._sensors, values, strict=True)}

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        # No request queues behind another signal's here, so an urgent one has nothing to overtake.
        try:
            if not math.isfinite(value):
                raise RangeError("that is not a finite number")
            await self._output(channel).set(value)
        except DriverError as error:
            raise type(error)(f"'{channel}' cannot be set to {value:g}: {error}") from error

    async def probe(self, channel: str) -> Reading:
        [value] = await self._fetch([self._output(channel).address])
        time = self._clock.utc()
        reading = bad_reading(time, value) if isinstance(value, str) else to_reading(value, time)
        if reading.quality is Quality.BAD:
            raise DeviceError(f"'{channel}' cannot be read: {reading.reason}")
        return reading

    async def close(self) -> None:
        await self._link.close()

    def _output(self, channel: str) -> WritableVariable:
        if channel not in self._outputs:
            raise RangeError(f"'{channel}' is not an output of this device")
        return self._outputs[channel]

    async def _fetch(self, addresses: Sequence[Address | BrowsePath]) -> list[ua.DataValue | str]:
        attributes = [(address, ua.AttributeIds.Value) for address in addresses]
        return await self._link.call(partial(OpcUaSession.read, attributes=attributes))

    def _judge(self, name: str, value: ua.DataValue | str, time: float) -> Reading:
        if isinstance(value, str):
            return bad_reading(time, value)
        reading = to_reading(value, time)
        if self._freshness is None:
            return reading
        return self._freshness.judge(name, reading, value.SourceTimestamp, self._clock.now())
