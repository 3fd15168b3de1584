"""Where a server listens, and how to talk to it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, field_validator, model_validator

from drivers.common.paths import ConfigPath
from drivers.common.secrets import Secret, refuse_unquoted
from drivers.settings import Seconds, Settings

_STANDARD_PORT = 4840
_FIX = 'write one such as "opc.tcp://192.168.1.20:4840"'


@dataclass(frozen=True)
class Endpoint:
    """A server's URL, taken apart."""

    host: str
    port: int
    path: str = ""

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"opc.tcp://{host}:{self.port}{self.path}"

    @property
    def socket(self) -> tuple[str, int]:
        """Host and port, equal for the usual spellings of one server."""
        return ("127.0.0.1" if self.host == "localhost" else self.host, self.port)


def parse_endpoint(url: str) -> Endpoint:
    """Take `url` apart.

    Raises:
        ValueError: with the fix. It never quotes the URL, which may hold a password.
    """
    if "@" in url:
        raise ValueError(
            "remove the user name and password from the URL, which is logged and stored with each run; "
            "they have keys of their own"
        )
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname, parts.port
    except ValueError:
        raise ValueError(f"the URL's host or port cannot be read; {_FIX}") from None
    if parts.scheme != "opc.tcp":
        raise ValueError(f"the URL must start with opc.tcp://; {_FIX}")
    if not host or not _is_host(host) or port == 0:
        raise ValueError(f"the URL's host or port cannot be read; {_FIX}")
    if parts.query or parts.fragment:
        raise ValueError(f"the URL cannot have a part after ? or #; {_FIX}")
    return Endpoint(host, port or _STANDARD_PORT, parts.path)


def _is_host(host: str) -> bool:
    try:
        host.encode("idna")  # as the resolver will; fails on a doubled dot
    except UnicodeError:
        return False
    return host.isprintable() and " " not in host


class OpcUaOptions(Settings):
    """The keys of an OPC UA device."""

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
