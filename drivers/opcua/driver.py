"""The device contract over OPC UA."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from asyncua import ua

from drivers.contract import Channel, Clock, DeviceError, Driver, Quality, RangeError, Reading
from drivers.opcua.address import Address, parse_address
from drivers.opcua.causes import describe, status_name
from drivers.opcua.connection import Connection
from drivers.opcua.link import Link
from drivers.opcua.values import bad_reading, number_type, to_data_value, to_reading


class OpcUaDriver(Driver):
    """Polls a server. A subscription would be as silent when dead as it is for a constant value."""

    def __init__(self, link: Link, channels: Sequence[Channel], clock: Clock) -> None:
        self._link = link
        self._clock = clock
        self._sensors = {each.name: parse_address(each.address) for each in channels if not each.writable}
        self._outputs = {each.name: parse_address(each.address) for each in channels if each.writable}

    async def read(self) -> Mapping[str, Reading]:
        if not self._sensors:
            return {}
        readings = await self._link.call(partial(self._read, list(self._sensors.values())))
        return dict(zip(self._sensors, readings, strict=True))

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        # No request queues behind another here, so an urgent one has nothing to overtake.
        try:
            if not math.isfinite(value):
                raise RangeError("that is not a finite number")
            await self._link.call(partial(self._write, self._output(channel), value))
        except (DeviceError, RangeError) as error:
            raise type(error)(f"'{channel}' cannot be set to {value:g}: {error}") from error

    async def probe(self, channel: str) -> Reading:
        [reading] = await self._link.call(partial(self._read, [self._output(channel)]))
        if reading.quality is Quality.BAD:
            raise DeviceError(f"'{channel}' cannot be read: {reading.reason}")
        return reading

    async def close(self) -> None:
        await self._link.close()

    def _output(self, channel: str) -> Address:
        if channel not in self._outputs:
            raise RangeError(f"'{channel}' is not an output of this device")
        return self._outputs[channel]

    async def _read(self, addresses: Sequence[Address], connection: Connection) -> list[Reading]:
        values = await connection.read([(address, ua.AttributeIds.Value) for address in addresses])
        time = self._clock.utc()
        return [
            bad_reading(time, connection.describe_missing(address)) if value is None else to_reading(value, time)
            for address, value in zip(addresses, values, strict=True)
        ]

    async def _write(self, address: Address, value: float, connection: Connection) -> None:
        data_type, present = await connection.read(
            [(address, ua.AttributeIds.DataType), (address, ua.AttributeIds.Value)]
        )
        if data_type is None or present is None:
            raise DeviceError(connection.describe_missing(address))
        status = await connection.write(address, to_data_value(value, number_type(data_type, present)))
        if not status.is_good() or status_name(status.value) == "GoodClamped":
            raise DeviceError(describe(status.value))
