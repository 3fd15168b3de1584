"""The keys of an OPC UA device."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from drivers.common.paths import ConfigPath
from drivers.common.secrets import Secret, refuse_unquoted
from drivers.contract import BUSY_PAUSES, Channel, Context, Driver, DriverSettings
from drivers.opcua.address import parse_address
from drivers.opcua.endpoint import Endpoint, parse_endpoint
from drivers.settings import Seconds


class OpcUaSettings(DriverSettings):
    """An OPC UA server. An address is "nsu=<namespace URI>;s=<name>", or the same with i=, g=, b= or path=."""

    model_config = ConfigDict(hide_input_in_errors=True)

    url: str
    """Where the server listens, such as "opc.tcp://127.0.0.1:4840"."""

    timeout: Seconds = 3.0
    """How long one read or write may take, connecting included, and how long a written value may take to show."""

    max_age: Seconds | None = None
    """A sensor is stale once neither its value nor its source timestamp has changed for this long."""

    server_certificate: ConfigPath | None = None
    """The one certificate to trust. Giving it turns on Basic256Sha256, signed and encrypted."""

    client_certificate: ConfigPath = Field(default=Path("opcua-client.der"), validate_default=True)
    """Our own certificate, with its key in the .key file beside it. Both are made on first use, by default beside the
    config, or in a state folder if that is read-only."""

    username: str | None = Field(default=None, min_length=1)
    """The login. Anonymous if left out."""
    password: Secret | None = None
    """Where the password is kept; never the password itself."""

    allow_unencrypted_password: bool = False
    """Log in without `server_certificate`, although others on the network may then learn the password."""

    read_back: bool = True
    """Whether each write is checked by reading it."""
    tolerance: float = Field(default=0, ge=0)
    """By how much a value that is read back may differ, in the variable's unit, on a server that rounds coarsely."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parse_endpoint(url)
        except ValueError as error:
            refuse_unquoted(str(error))
        return url

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.username and not self.password:
            raise ValueError('a username needs a password, such as password = { env = "PLC_PASSWORD" }')
        if self.password and not (self.server_certificate or self.allow_unencrypted_password):
            raise ValueError(
                "the password would cross the network unprotected; give server_certificate (fetch it with: "
                "fermentd browse URL --save-certificate FILE), or accept that with allow_unencrypted_password"
            )
        if "client_certificate" in self.model_fields_set and not self.server_certificate:
            raise ValueError("client_certificate has no effect without server_certificate, which turns on encryption")
        if self.client_certificate.suffix == ".key":
            raise ValueError("client_certificate names the certificate; its key is the .key file beside it")
        return self

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url)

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
