"""Where a line is and how it is set, in one spelling."""

import os
from collections.abc import Hashable
from typing import NamedTuple


class NetworkEndpoint(NamedTuple):
    host: str
    port: int
    scheme: str = "tcp"  # of its URL, which says how the frames are wrapped
    echo: bool = False

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def place(self) -> Hashable:
        """Equal for two endpoints on the same wire, however they are set."""
        return (self.host, self.port)

    @property
    def setup(self) -> str:
        """What all devices at one place must agree on."""
        return self.scheme + (" with echo" if self.echo else "")


class SerialEndpoint(NamedTuple):
    path: str
    baud: int
    format: str  # data bits, parity and stop bits, such as "8E1"
    echo: bool = False

    def __str__(self) -> str:
        return self.path

    @property
    def place(self) -> Hashable:
        """The port itself, which may have several names, such as one in /dev/serial/by-id."""
        return os.path.realpath(self.path) if self.path.startswith("/") else self.path

    @property
    def setup(self) -> str:
        return f"{self.baud} baud {self.format}" + (" with echo" if self.echo else "")

    @property
    def parity(self) -> str:
        return self.format[1]

    @property
    def stop_bits(self) -> int:
        return int(self.format[2])


Endpoint = NetworkEndpoint | SerialEndpoint


def require_same_setup(first: Endpoint, second: Endpoint) -> None:
    """Raise ValueError unless two devices at one place can share it."""
    if first.setup != second.setup:
        raise ValueError(
            f"two devices at {second} are set differently, {first.setup} and {second.setup}; "
            "set the devices alike and give them the same url, or give each its own adapter"
        )
