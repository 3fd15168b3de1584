"""Makes sure that a reply which fits a request is also the answer to it. RTU frames carry no number to tell by."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from pymodbus.pdu import ModbusPDU

from drivers.links.endpoint import Endpoint
from drivers.links.faults import HungUp, Unplugged
from drivers.links.turns import Demand
from drivers.modbus.faults import Silent, Unsettled
from drivers.modbus.rtu import frames
from drivers.modbus.rtu.wire import Wire


class Master:
    """Every call blocks. A request may be sent twice, which is harmless, since writes set values."""

    def __init__(self, endpoint: Endpoint, demand: Demand) -> None:
        self._wire = Wire(endpoint, demand)
        self._echo_is_expected = endpoint.echo
        self._demand = demand
        self._settled_at: dict[int, float] = {}  # by device id: when no more can come of what it was last asked

    def ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        """Return the reply, which may be an exception reply, or raise LinkError."""
        deadline, was_open = time.monotonic() + timeout, self._wire.is_open
        try:
            return self._ask(request, timeout)
        except (HungUp, Unplugged):
            self.close()
            if not was_open or time.monotonic() >= deadline:
                raise
        # An adapter that was away says so only when the old connection is next used.
        return self.ask(request, deadline - time.monotonic())

    def close(self) -> None:
        self._wire.close()

    def _ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        wire = self._wire
        if (request.dev_id, request.function_code) in wire.owed:
            if request.dev_id not in self._settled_at:
                # The first reply may be the late one, so it shows only that the device is alive.
                wire.exchange(request, timeout)
                self._settled_at[request.dev_id] = time.monotonic() + timeout
            self._keep_quiet(self._settled_at[request.dev_id])
        self._settled_at.pop(request.dev_id, None)
        reply = wire.exchange(request, timeout)
        # A device answers in order, so nothing older can follow.
        wire.owed = {(device_id, function) for device_id, function in wire.owed if device_id != request.dev_id}
        if frames.is_own_reply(request) and not (reply.isError() or self._echo_is_expected or wire.free_of_echo):
            self._rule_out_echo(frames.read_of(request), timeout)
        return reply

    def _keep_quiet(self, end: float) -> None:
        """If others need the line meanwhile, the device's next request waits out the rest."""
        began = time.monotonic()
        while (now := time.monotonic()) < end:
            if self._demand.must_give_way() or self._demand.waited_enough(now - began):
                raise Unsettled
            self._wire.discard()

    def _rule_out_echo(self, read: ModbusPDU, timeout: float) -> None:
        """Send a read, whose echo cannot pass for its reply. Any answer shows that there is none, as does silence."""
        with suppress(Silent):
            self._wire.exchange(read, timeout)
            self._wire.owed.discard((read.dev_id, read.function_code))
        self._wire.free_of_echo = True


class RtuTransport:
    """Runs a bus in a thread: asyncio cannot wait on a serial port on Windows, nor time a frame gap there.

    A request ends soon after the line has gone out of use.
    """

    def __init__(self, endpoint: Endpoint, demand: Demand) -> None:
        self._master = Master(endpoint, demand)
        # Not asyncio's pool, where a stop could queue behind other work. The thread ends when this is collected.
        self._thread = ThreadPoolExecutor(1, f"modbus {endpoint}")

    async def ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._master.ask, request, timeout)

    async def close(self) -> None:
        await asyncio.shield(asyncio.get_running_loop().run_in_executor(self._thread, self._master.close))
