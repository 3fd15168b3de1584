"""What can go wrong in a Modbus exchange, in words for the operator. Each message continues the device's name."""

import logging

from drivers.contract import DeviceError, DriverError, LinkError

_REFUSALS = {
    1: "does not know this command; check that the profile matches the device",
    2: "has no such register; check that the profile matches the device, and the device id",
    3: "refused the value; it may be outside the range of the device as it is set up",
    4: "reports a fault of its own; look at its display",
}
_NO_SUCH_REGISTER = 2
_BUSY = (5, 6)
_FROM_GATEWAY = (10, 11)


class Garbled(LinkError):
    def __init__(self) -> None:
        super().__init__(
            "gave an answer that does not fit the request; check that the url starts with the protocol that the "
            "adapter is set to, and that no two devices share an id"
        )


class Noisy(LinkError):
    def __init__(self, setup: str) -> None:
        super().__init__(
            f"gave a damaged answer; check {setup}, the cable and its termination, and that no two devices share an id"
        )


class Echoed(LinkError):
    def __init__(self) -> None:
        super().__init__("is behind an adapter that echoes each request; add the option echo=true to the url")


class NotEchoed(LinkError):
    def __init__(self) -> None:
        super().__init__("is behind an adapter that did not echo the request; take echo=true out of the url")


class Unsettled(LinkError):
    def __init__(self) -> None:
        super().__init__(
            "may have been answering an earlier request, "
            "and a stop or another device needed the line before that was clear"
        )


class Silent(LinkError):
    def __init__(self, detail: str, setup: str = "") -> None:
        also = f", and {setup}" if setup else ""
        super().__init__(f"did not answer {detail}; check its power, its cable and its device id{also}")


class StillSilent(Silent):
    def __init__(self) -> None:
        super().__init__("when it was last asked")


class Busy(DeviceError):
    """The device may take the same request later."""


class NoSuchRegister(DeviceError):
    """The device does not have this address."""


def from_exception_code(code: int) -> DriverError:
    """Return the error that a Modbus exception reply stands for."""
    label = f"(Modbus exception {code})"
    if code in _FROM_GATEWAY:
        return Silent(f"its network adapter {label}")
    if code in _BUSY:
        return Busy(f"is busy {label}")
    kind = NoSuchRegister if code == _NO_SUCH_REGISTER else DeviceError
    return kind(f"{_REFUSALS.get(code, 'refused the request; look at its display')} {label}")


def quieten_pymodbus() -> None:
    """Stop its hex dump on every fault, which is raised in plain words anyway. A level set on purpose is kept."""
    logger = logging.getLogger("pymodbus")
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.CRITICAL)
