"""Reads the URL of a Modbus line."""

import re
from ipaddress import ip_address
from urllib.parse import SplitResult, unquote, urlsplit

from drivers.links.endpoint import Endpoint, NetworkEndpoint, SerialEndpoint
from drivers.settings import suggest

_STANDARD_PORT = 502
_HOST_NAME = re.compile(r"([a-z0-9_-]{1,63}\.)*[a-z_][a-z0-9_-]{0,62}\.?")
_EXAMPLE = 'such as "tcp://192.168.1.20:502"'
_SERIAL_EXAMPLE = 'such as "rtu:///dev/ttyUSB0?baud=9600&format=8E1" or "rtu://COM3?baud=9600&format=8E1"'
_BAUD_RATES = ("1200", "2400", "4800", "9600", "14400", "19200", "28800", "38400", "57600", "115200", "230400")
_FORMATS = ("8N1", "8N2", "8E1", "8E2", "8O1", "8O2")


def parse_url(url: str) -> Endpoint:
    """Read "tcp://HOST:PORT", "rtu-over-tcp://HOST:PORT" or "rtu://PORT?baud=9600&format=8E1".

    Raises:
        ValueError: with the fix.
    """
    try:
        parts = urlsplit(url.strip())
    except ValueError as error:
        raise ValueError(f"write a host and a port, {_EXAMPLE}") from error
    if parts.scheme == "rtu":
        return _serial(parts)
    if parts.scheme in ("tcp", "rtu-over-tcp") and parts.hostname:
        return _network(parts, parts.hostname)
    raise ValueError(
        f'write a network address, {_EXAMPLE} or "rtu-over-tcp://192.168.1.20:4001", '
        f"or a serial port, {_SERIAL_EXAMPLE}"
    )


def _network(parts: SplitResult, host: str) -> NetworkEndpoint:
    rtu = parts.scheme != "tcp"
    try:
        port = _STANDARD_PORT if parts.port is None else parts.port
    except ValueError as error:
        raise ValueError(f"write a host and a port from 1 to 65535, {_EXAMPLE}") from error
    if port == 0 or "@" in parts.netloc or parts.path.strip("/") or parts.fragment or (parts.query and not rtu):
        raise ValueError(f"write only a host and a port from 1 to 65535, {_EXAMPLE}")
    return NetworkEndpoint(_canonical(host), port, parts.scheme, _echo(_options(parts.query, "echo")))


def _serial(parts: SplitResult) -> SerialEndpoint:
    path = unquote(parts.netloc + parts.path).rstrip("/")
    if windows_port := re.fullmatch(r"/?(COM[1-9][0-9]*)", path.upper()):
        path = windows_port[1]
    elif not path.startswith("/") or not path.isprintable() or parts.fragment:
        raise ValueError(f"write a COM port, or a full path with three slashes in front, {_SERIAL_EXAMPLE}")
    options = _options(parts.query, "baud", "format", "echo")
    # No defaults: devices differ, and a wrong setting shows only as silence.
    if not options.keys() >= {"baud", "format"}:
        raise ValueError(f"give the baud rate and the format that are set on the device, {_SERIAL_EXAMPLE}")
    baud = _one_of("baud", options["baud"], _BAUD_RATES)
    return SerialEndpoint(path, int(baud), _one_of("format", options["format"].upper(), _FORMATS), _echo(options))


def _options(query: str, *known: str) -> dict[str, str]:
    options: dict[str, str] = {}
    for option in filter(None, query.split("&")):
        name, _, value = (part.strip() for part in option.lower().partition("="))
        if name not in known:
            raise ValueError(f"this kind of url has no option '{name}'; {suggest(name, known)}")
        if name in options:
            raise ValueError(f"'{name}' is given twice; keep one")
        options[name] = value
    return options


def _echo(options: dict[str, str]) -> bool:
    return _one_of("echo", options.get("echo", "false"), ("true", "false")) == "true"


def _one_of(name: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise ValueError(f"{name} cannot be '{value}'; choose from: {', '.join(choices)}")
    return value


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
