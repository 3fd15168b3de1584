"""Status codes and failures, in words for the operator."""

import socket

from asyncua import ua

from drivers.contract import DeviceError, DriverError, LinkError

_LOGIN = "the server wants a login; give a username and a password"
_ENCRYPTION = (
    "the server takes encrypted connections only; give its certificate as server_certificate, "
    "after fetching it with: fermentd browse URL --save-certificate FILE"
)
_CROWDED = "the server has too many clients; close other programs that are connected to it"
_NO_CONTACT = "the server has lost contact with the instrument; check the instrument's cable and power"
_OUTDATED = "the value is no longer being updated; check the instrument's cable and power"
_NOT_PERMITTED = "the server does not permit this; check the access rights, and that remote control is switched on"

_OUT_OF_REACH = {
    "BadCommunicationError",
    "BadNoCommunication",
    "BadNotConnected",
    "BadRequestTimeout",
    "BadTimeout",
    "UncertainLastUsableValue",
    "UncertainNoCommunicationLastUsableValue",
}

_CAUSES = {
    "BadAttributeIdInvalid": "the address is that of a folder or an object; give one of the variables inside it",
    "BadCommunicationError": _NO_CONTACT,
    "BadDeviceFailure": "the instrument reports a fault; look at its display",
    "BadIdentityTokenInvalid": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadMaxConnectionsReached": _CROWDED,
    "BadNoCommunication": _NO_CONTACT,
    "BadNoMatch": "the server has nothing at this path; check the names and their namespaces with fermentd browse",
    "BadNodeIdUnknown": "the server has no such variable; check the address, capitals included",
    "BadNotConnected": _NO_CONTACT,
    "BadNotReadable": "the server does not let this variable be read",
    "BadNotWritable": "the variable is read-only; give the address of the set point, not of the measured value",
    "BadOutOfRange": "the value is outside the instrument's range; check the unit and the limits",
    "BadOutOfService": "the instrument is switched off or being calibrated",
    "BadSecurityModeRejected": _ENCRYPTION,
    "BadSecurityPolicyRejected": _ENCRYPTION,
    "BadSensorFailure": "the sensor has failed; check the probe and its cable",
    "BadTcpEndpointUrlInvalid": "the server does not know this URL; check the part after the port",
    "BadTooManyOperations": "the server cannot read so many signals at once; split them over two devices",
    "BadTooManySessions": _CROWDED,
    "BadUserAccessDenied": _NOT_PERMITTED,
    "BadWaitingForInitialData": "the server has no value yet; the instrument may still be starting",
    "GoodClamped": "the server used its own limit in place of the value; check the unit and the limits",
    "UncertainEngineeringUnitsExceeded": "the value is outside the sensor's measuring range",
    "UncertainLastUsableValue": _OUTDATED,
    "UncertainNoCommunicationLastUsableValue": _OUTDATED,
    "UncertainSensorNotAccurate": "the sensor is at its limit or needs calibrating",
}


def status_name(code: int) -> str:
    """Return the standard name of a status code. Its low half holds flags, which do not change the name."""
    return str(ua.StatusCode(ua.UInt32(code & 0xFFFF0000)).name)


def describe(code: int) -> str:
    """Return the likely cause of a status, with its name for looking up in the instrument's manual."""
    name = status_name(code)
    if name in _CAUSES:
        return f"{_CAUSES[name]} ({name})"
    return f"the server reports {name} (0x{code:08X}); see the instrument's display or manual"


def is_out_of_reach(code: int) -> bool:
    """Tell whether the server has lost its instrument, and so cannot say what reached it."""
    return status_name(code) in _OUT_OF_REACH


def failure(code: int, lead: str = "") -> DriverError:
    kind = LinkError if is_out_of_reach(code) else DeviceError
    return kind(lead + describe(code))


def explain(error: Exception, url: str, timeout: float) -> DriverError:
    """Return the error to raise for whatever asyncua or the socket raised."""
    if isinstance(error, ua.UaStatusCodeError):
        return failure(error.code, f"{url} refused: ")
    if isinstance(error, ua.UaError) and "No matching endpoints" in str(error):
        return DeviceError(f"{url} refused: {_ENCRYPTION}")
    return LinkError(f"{url} {_link_fault(error, timeout)}")


def _link_fault(error: Exception, timeout: float) -> str:
    match error:
        case TimeoutError():
            fix = "check the instrument's power, the cable and the firewall, or give a slow server a longer timeout"
            return f"did not answer within {timeout:g} s; {fix}"
        case ConnectionRefusedError():
            return "refused the connection; check that the OPC UA server is running, and on this port"
        case socket.gaierror():
            return "has a host name that is not known on this network; check its spelling, or use the IP address"
        case ConnectionError():
            return "closed the connection; it may be restarting, want encryption, or not be an OPC UA server"
        case OSError():
            return f"cannot be reached ({error.strerror or error}); check the cable, the address and that it is running"
        case _:
            return f"gave an answer that makes no sense ({type(error).__name__}); check that it is an OPC UA server"
