"""What can go wrong on a line, in words for the operator. Each message continues the device's name."""

from drivers.contract import LinkError


class NoConnection(LinkError):
    def __init__(self) -> None:
        super().__init__(
            "cannot be reached; check that it and its network adapter are switched on and plugged in, "
            "and that the url is right"
        )


class HungUp(LinkError):
    def __init__(self) -> None:
        super().__init__("lost its connection; it may have restarted, or another program may be using it")


class Closed(LinkError):
    def __init__(self) -> None:
        super().__init__("was disconnected by this program before it answered")


class Unplugged(LinkError):
    def __init__(self) -> None:
        super().__init__("lost its serial port; the adapter may be unplugged, or another program may be using it")
