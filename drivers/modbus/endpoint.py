"""Where a line is, in one spelling."""

import re
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

_STANDARD_PORT = 502
_HOST_NAME = re.compile(r"([a-z0-9_-]{1,63}\.)*[a-z_][a-z0-9_-]{0,62}\.?")
_EXAMPLE = 'such as "tcp://192.168.1.20:502"'


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_url(url: str) -> Endpoint:
    """Read "tcp://HOST:PORT".

    Raises:
        ValueError: with the fix.
    """
    try:
        parts = urlsplit(url.strip())
        port = _STANDARD_PORT if parts.port is None else parts.port
    except ValueError as error:
        raise ValueError(f"write a host and a port from 1 to 65535, {_EXAMPLE}") from error
    if parts.scheme != "tcp" or not parts.hostname:
        raise ValueError(f"write a Modbus TCP address, {_EXAMPLE}")
    if port == 0 or "@" in parts.netloc or parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError(f"write only a host and a port from 1 to 65535, {_EXAMPLE}")
    return Endpoint(_canonical(parts.hostname), port)


def _canonical(host: str) -> str:
    if host == "localhost":
        return "127.0.0.1"
    try:
        return str(ip_address(host))
    except ValueError:
        # A mistyped address is refused here: a resolver would read 192.168.1.020 as 192.168.1.16.
        if not _HOST_NAME.fullmatch(host):
            raise ValueError(f"'{host}' is neither an IP address nor a host name; write one {_EXAMPLE}") from None
        return host
