"""Where a server listens."""

from dataclasses import dataclass
from urllib.parse import urlsplit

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
