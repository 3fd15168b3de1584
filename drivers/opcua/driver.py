"""The device contract over OPC UA."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from asyncua import ua

from drivers.contract import Channel, Clock, DeviceError, Driver, Quality, RangeError, Reading
from drivers.opcua.address import Address, BrowsePath, parse_address
from drivers.opcua.causes import describe, status_name
from drivers.opcua.connection import Connection
from drivers.opcua.freshness import Freshness
from drivers.opcua.link import Link
from drivers.opcua.values import bad_reading, number_type, to_data_value, to_reading


class OpcUaDriver(Driver):
    """Polls a server. A subscription would be as silent when dead as it is for a constant value."""

    def __init__(self, link: Link, channels: Sequence[Channel], clock: Clock, max_age: float | None) -> None:
        self._link = link
        self._clock = clock
        self._freshness = Freshness(max_age) if max_age else None
        self._sensors = {each.name: parse_address(each.address) for each in channels if not each.writable}
        self._outputs = {each.name: parse_address(each.address) for each in channels if each.writable}

    async def read(self) -> Mapping[str, Reading]:
        if not self._sensors:
            return {}
        values = await self._fetch(list(self._sensors.values()))
        time = self._clock.utc()
        return {name: self._judge(name, value, time) for name, value in zip(self._sensors, values, strict=True)}

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        # No request queues behind another here, so an urgent one has nothing to overtake.
        try:
            if not math.isfinite(value):
                raise RangeError("that is not a finite number")
            await self._link.call(partial(self._write, self._output(channel), value))
        except (DeviceError, RangeError) as error:
            raise type(error)(f"'{channel}' cannot be set to {value:g}: {error}") from error

    async def probe(self, channel: str) -> Reading:
        [value] = await self._fetch([self._output(channel)])
        time = self._clock.utc()
        reading = bad_reading(time, value) if isinstance(value, str) else to_reading(value, time)
        if reading.quality is Quality.BAD:
            raise DeviceError(f"'{channel}' cannot be read: {reading.reason}")
        return reading

    async def close(self) -> None:
        await self._link.close()

    def _output(self, channel: str) -> Address | BrowsePath:
        if channel not in self._outputs:
            raise RangeError(f"'{channel}' is not an output of this device")
        return self._outputs[channel]

    async def _fetch(self, addresses: Sequence[Address | BrowsePath]) -> list[ua.DataValue | str]:
        attributes = [(address, ua.AttributeIds.Value) for address in addresses]
        return await self._link.call(partial(Connection.read, attributes=attributes))

    def _judge(self, name: str, value: ua.DataValue | str, time: float) -> Reading:
        if isinstance(value, str):
            return bad_reading(time, value)
        reading = to_reading(value, time)
        if self._freshness is None:
            return reading
        return self._freshness.judge(name, reading, value.SourceTimestamp, self._clock.now())

    async def _write(self, address: Address | BrowsePath, value: float, connection: Connection) -> None:
        data_type, present = await connection.read(
            [(address, ua.AttributeIds.DataType), (address, ua.AttributeIds.Value)]
        )
        if isinstance(data_type, str) or isinstance(present, str):
            raise DeviceError(str(present))
        status = await connection.write(address, to_data_value(value, number_type(data_type, present)))
        if not status.is_good() or status_name(status.value) == "GoodClamped":
            raise DeviceError(describe(status.value))
