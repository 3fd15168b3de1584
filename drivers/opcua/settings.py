"""The keys of an OPC UA device."""

from collections.abc import Hashable, Sequence

from pydantic import ValidationError, field_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from drivers.contract import Channel, Context, Driver, DriverSettings
from drivers.opcua.address import parse_address
from drivers.opcua.endpoint import Endpoint, parse_endpoint
from drivers.settings import Seconds


class OpcUaSettings(DriverSettings):
    """An OPC UA server. A channel's address is "nsu=<namespace URI>;s=<name>", or the same with i=, g= or b=."""

    url: str
    """Where the server listens, such as "opc.tcp://127.0.0.1:4840"."""

    timeout: Seconds = 3.0
    """How long one read or write may take, connecting included."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parse_endpoint(url)
        except ValueError as error:
            # Pydantic would attach the URL to a ValueError, and with it any password.
            kind = PydanticCustomError("opcua_url", "{fix}", {"fix": str(error)})
            raise ValidationError.from_exception_data(cls.__name__, [InitErrorDetails(type=kind, input=None)]) from None
        return url

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url)

    def check_channel(self, channel: Channel) -> None:
        parse_address(channel.address)

    def locate(self, channel: Channel) -> Hashable:
        return ("opcua", self.endpoint.socket, parse_address(channel.address))

    def create(self, channels: Sequence[Channel], context: Context) -> Driver:
        # asyncua takes most of a second to import: too long for `--help`, and too long inside a cycle.
        from drivers.opcua.driver import OpcUaDriver
        from drivers.opcua.link import Link

        return OpcUaDriver(Link(self.endpoint, self.timeout), channels, context.clock)
