"""Carries values between the bench and an OPC UA server's variables."""

import logging
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from asyncua.server.address_space import AddressSpace, AttributeService

from drivers.contract import Channel, Quality
from simulator.rig.wiring import RigDevice, Signals

logger = logging.getLogger(__name__)

_STATUS = {
    Quality.GOOD: ua.StatusCodes.Good,
    Quality.UNCERTAIN: ua.StatusCodes.UncertainSensorNotAccurate,
    Quality.STALE: ua.StatusCodes.UncertainLastUsableValue,
    Quality.BAD: ua.StatusCodes.BadSensorFailure,
}


class ServedVariable:
    """One channel on a server."""

    def __init__(
        self, server: Server, node: ua.NodeId, device: RigDevice[Any], channel: Channel, signals: Signals
    ) -> None:
        self.node = node
        self.channel = channel
        self._device = device
        self._server = server
        self._signals = signals
        self._failing = False

    async def refresh(self) -> None:
        """Show the bench's present value, with its quality as the status."""
        value, status = self._sample()
        now: Any = datetime.now(UTC)  # asyncua annotates with its own subclass
        variant = ua.Variant(value, ua.VariantType.Double)
        await self._server.write_attribute_value(self.node, ua.DataValue(variant, _status(status), now, now))

    async def accept(self, written: ua.DataValue) -> ua.StatusCode:
        """Pass a client's write on to the bench, or return why not."""
        if self._device.link_is_down():
            return _status(ua.StatusCodes.BadNoCommunication)
        if self._device.is_busy():
            return _status(ua.StatusCodes.BadResourceUnavailable)
        variant = written.Value or ua.Variant()
        if variant.VariantType is not ua.VariantType.Double or not isinstance(variant.Value, float):
            return _status(ua.StatusCodes.BadTypeMismatch)
        if written.StatusCode and not written.StatusCode.is_good():
            return _status(ua.StatusCodes.BadWriteNotSupported)
        if not math.isfinite(variant.Value):
            return _status(ua.StatusCodes.BadOutOfRange)
        if not self._device.ignores_writes():
            self._signals.write(self.channel.name, variant.Value)
        await self.refresh()
        return _status(ua.StatusCodes.Good)

    def _sample(self) -> tuple[float, int]:
        if self._device.link_is_down():
            return math.nan, ua.StatusCodes.BadNoCommunication
        try:
            reading = self._signals.read(self.channel.name)
        except Exception:
            # Otherwise the last value would stay up, marked good.
            if not self._failing:
                logger.exception("the rig cannot compute '%s'", self.channel.name)
            self._failing = True
            return math.nan, ua.StatusCodes.BadDeviceFailure
        self._failing = False
        return float(reading.value), _STATUS[reading.quality]


class OutputService(AttributeService):  # type: ignore[misc]
    """Hands writes of outputs to their variables. asyncua's own hooks cannot refuse a single write."""

    def __init__(self, address_space: AddressSpace, variables: Sequence[ServedVariable]) -> None:
        super().__init__(address_space)
        self._outputs = {variable.node: variable for variable in variables if variable.channel.writable}

    async def write(self, params: ua.WriteParameters, *args: Any, **kwargs: Any) -> list[ua.StatusCode]:
        results = []
        for item in params.NodesToWrite:
            if item.AttributeId == ua.AttributeIds.Value and item.NodeId in self._outputs:
                results.append(await self._outputs[item.NodeId].accept(item.Value))
            else:
                results += await super().write(ua.WriteParameters([item]), *args, **kwargs)
        return results


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))
