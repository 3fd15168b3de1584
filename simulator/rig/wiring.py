"""What a protocol server needs of the bench behind it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from drivers.common.sockets import is_loopback
from drivers.contract import Channel, DriverSettings, Reading

S = TypeVar("S", bound=DriverSettings)


class RigError(ValueError):
    """A device cannot be served. The message says why."""


class CannotListen(RigError):
    """The settings are sound, but the machine refuses the port."""


class Signals(Protocol):
    """Channels by name, in each channel's unit."""

    def read(self, channel: str) -> Reading:
        """Return a fresh reading of a sensor, or what an output is set to."""

    def write(self, channel: str, value: float) -> None:
        """Set what an output delivers from now on."""


@dataclass(frozen=True)
class RigDevice(Generic[S]):
    """A device to imitate, from the same settings that its driver is given."""

    name: str
    settings: S
    channels: Sequence[Channel]
    period: float = 1.0  # s between new sensor values
    link_is_down: Callable[[], bool] = lambda: False
    is_busy: Callable[[], bool] = lambda: False
    ignores_writes: Callable[[], bool] = lambda: False  # it acknowledges them, as in local mode


def require_loopback(device: str, host: str) -> None:
    """Raise RigError unless `host` is this machine's loopback: the rig must never pass for a real bench."""
    if not is_loopback(host):
        raise RigError(f"device '{device}' is at {host}, but the rig serves loopback only; use 127.0.0.1")
