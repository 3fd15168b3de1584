"""An OPC UA device in a config file."""

from collections.abc import Hashable, Sequence

from drivers.contract import BUSY_PAUSES, Channel, Context, Driver, DriverSettings
from drivers.opcua.nodes.address import parse_address
from drivers.opcua.options import OpcUaOptions


class OpcUaSettings(OpcUaOptions, DriverSettings):
    """An OPC UA server. An address is "nsu=<namespace URI>;s=<name>", or the same with i=, g=, b= or path=."""

    def check_channel(self, channel: Channel) -> None:
        parse_address(channel.address)

    def longest_call(self) -> float:
        # For a cancelled write to end, for the write, for its value to show, and for the last read of that.
        return 4 * self.timeout + sum(BUSY_PAUSES)

    def locate(self, channel: Channel) -> Hashable:
        return ("opcua", self.endpoint.socket, parse_address(channel.address))

    def create(self, channels: Sequence[Channel], context: Context) -> Driver:
        # asyncua takes most of a second to import: too long for `--help`, and too long inside a cycle.
        from drivers.opcua.driver import OpcUaDriver

        return OpcUaDriver(self, channels, context.clock)
