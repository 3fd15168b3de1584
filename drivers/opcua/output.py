"""Sets one variable, and makes sure that the server then holds the value."""

import asyncio
import time
from functools import partial
from typing import NamedTuple

from asyncua import ua

from drivers.common.resolution import is_rounding_of
from drivers.contract import BUSY_PAUSES, DeviceError, DriverError, Quality, RangeError
from drivers.opcua.nodes.address import Address, BrowsePath
from drivers.opcua.nodes.causes import failure, is_out_of_reach, status_name
from drivers.opcua.nodes.values import number_type, to_data_value, to_reading, why_not_held
from drivers.opcua.options import OpcUaOptions
from drivers.opcua.session.connection import OpcUaSession
from drivers.opcua.session.link import Link

_BUSY = {"BadResourceUnavailable", "BadServerTooBusy", "BadTcpServerTooBusy", "BadTooManyOperations", "BadWouldBlock"}
_WRITE_ONLY = {"BadNotReadable", "BadUserAccessDenied"}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.25  # s between reads of a value that does not show yet


class _Sent(NamedTuple):
    status: int
    value: float | int  # in the variable's type
    why_zero: str  # if that is not what was asked for


class WritableVariable:
    """A good status says only that the server took the request: a PLC in local mode keeps its own value."""

    def __init__(self, link: Link, address: Address | BrowsePath, settings: OpcUaOptions) -> None:
        self.address = address
        self._link = link
        self._settings = settings
        self._newest = object()

    async def set(self, value: float) -> None:
        """Write a finite value, or raise DriverError."""
        self._newest = this_write = object()
        await self._link.settle(self.address)
        for pause in (*BUSY_PAUSES, None):
            sent = await self._link.call(partial(self._send, value, this_write))
            if pause is None or status_name(sent.status) not in _BUSY:
                break
            await asyncio.sleep(pause)
        if not ua.StatusCode(ua.UInt32(sent.status)).is_good() or status_name(sent.status) == "GoodClamped":
            raise failure(sent.status)
        if self._settings.read_back:
            await self._confirm(sent)
        if sent.why_zero:
            raise DeviceError(f"it was set to 0, since {sent.why_zero}")

    async def _send(self, value: float, write: object, connection: OpcUaSession) -> _Sent:
        parts = (ua.AttributeIds.DataType, ua.AttributeIds.Value)
        data_type, present = await connection.read([(self.address, part) for part in parts])
        if isinstance(data_type, str) or isinstance(present, str):
            raise DeviceError(str(present))
        kind = number_type(data_type, present)
        # Left as it is, a relay would stay closed, and a pump at its old speed, when far less is wanted.
        if (why_zero := why_not_held(value, kind)) and to_reading(present, 0.0).value == 0:
            raise RangeError(why_zero)
        data = to_data_value(0.0 if why_zero else value, kind)
        if self._newest is not write:  # or it would restart a pump just stopped
            raise DriverError("it was given a newer value before this one was sent")
        status = await connection.write(self.address, data)
        return _Sent(status.value, (data.Value or ua.Variant()).Value, why_zero)

    async def _confirm(self, sent: _Sent) -> None:
        """Wait for the value to show, which may take the PLC a scan or two."""
        deadline, pause = time.monotonic() + self._settings.timeout, _FIRST_PAUSE
        read = partial(OpcUaSession.read, attributes=[(self.address, ua.AttributeIds.Value)])
        while True:
            is_last = time.monotonic() >= deadline
            [found] = await self._link.call(read)
            if (doubt := self._doubt(sent, found)) is None:
                return
            if is_last:
                raise doubt
            await asyncio.sleep(max(0.0, min(pause, deadline - time.monotonic())))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _doubt(self, sent: _Sent, found: ua.DataValue | str) -> DriverError | None:
        if isinstance(found, str):
            return DeviceError(found)
        code, reading = (found.StatusCode or ua.StatusCode()).value, to_reading(found, 0.0)
        if status_name(code) in _WRITE_ONLY:
            if status_name(sent.status) != "GoodCompletesAsynchronously":
                return None
            return DeviceError(
                "the server has only queued the write, and does not let the variable be read; "
                "make it readable, or accept that with read_back = false"
            )
        if is_out_of_reach(code):
            return failure(code, "it cannot be read back: ")
        if reading.quality is Quality.BAD:
            return DeviceError(f"it cannot be read back: {reading.reason}")
        is_rounded = isinstance(sent.value, float) and is_rounding_of(reading.value, sent.value)
        if is_rounded or abs(reading.value - float(sent.value)) <= self._settings.tolerance:
            return None
        return DeviceError(
            f"the server took the write, but holds {reading.value:g}; check that remote control is switched on and "
            "that the value is within its range, or give the device a tolerance if it only rounds"
        )
