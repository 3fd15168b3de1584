"""OPC UA values to readings, stale ones among them, and numbers to OPC UA values."""

import math

from asyncua import ua

from drivers.common.resolution import is_lost
from drivers.contract import DeviceError, Quality, RangeError, Reading
from drivers.opcua.nodes.causes import describe

_FLOAT_MAX = 3.4028234e38
_RANGES: dict[ua.VariantType, tuple[float, float]] = {
    ua.VariantType.Boolean: (0, 1),
    ua.VariantType.SByte: (-(2**7), 2**7 - 1),
    ua.VariantType.Byte: (0, 2**8 - 1),
    ua.VariantType.Int16: (-(2**15), 2**15 - 1),
    ua.VariantType.UInt16: (0, 2**16 - 1),
    ua.VariantType.Int32: (-(2**31), 2**31 - 1),
    ua.VariantType.UInt32: (0, 2**32 - 1),
    ua.VariantType.Int64: (-(2**63), 2**63 - 1),
    ua.VariantType.UInt64: (0, 2**64 - 1),
    ua.VariantType.Float: (-_FLOAT_MAX, _FLOAT_MAX),
    ua.VariantType.Double: (-math.inf, math.inf),
}
# A built-in type's node has the number of its variant type.
_BY_DATA_TYPE = {ua.NodeId(ua.Int32(kind.value)): kind for kind in _RANGES}


def bad_reading(time: float, reason: str) -> Reading:
    return Reading(math.nan, time, Quality.BAD, reason)


def to_reading(data: ua.DataValue, time: float) -> Reading:
    """Judge a value by its status and content. Its timestamps say nothing: a constant value keeps an old one."""
    status = data.StatusCode or ua.StatusCode()  # a server leaves out a good status
    if status.is_bad():
        return bad_reading(time, describe(status.value))
    value = (data.Value or ua.Variant()).Value
    if not isinstance(value, int | float):
        return bad_reading(time, f"the variable holds {_content(value)}, not a number; check the address")
    if not math.isfinite(value):
        return bad_reading(time, f"the server sent {value}; the sensor may be unplugged or out of range")
    if status.is_uncertain():
        return Reading(float(value), time, Quality.UNCERTAIN, describe(status.value))
    return Reading(float(value), time)


def number_type(data_type: ua.DataValue, present: ua.DataValue) -> ua.VariantType:
    """Return the type in which to write a variable, from its DataType and Value attributes.

    Raises:
        DeviceError: it is missing or does not hold a number.
    """
    if data_type.StatusCode and data_type.StatusCode.is_bad():
        raise DeviceError(describe(data_type.StatusCode.value))
    held = present.Value or ua.Variant()
    # An abstract or vendor's type shows its encoding in the value that it holds.
    kind = _BY_DATA_TYPE.get((data_type.Value or ua.Variant()).Value, held.VariantType)
    if kind not in _RANGES or isinstance(held.Value, list):
        raise DeviceError(f"the variable holds {_content(held.Value)}, not a number; check the address")
    return kind


def holds_number(data_type: ua.DataValue, present: ua.DataValue) -> bool:
    try:
        number_type(data_type, present)
    except DeviceError:
        return False
    return True


def to_data_value(value: float, kind: ua.VariantType) -> ua.DataValue:
    """Return a finite `value` as `kind`, rounded if that is whole. It has no timestamp, which some PLCs refuse.

    Raises:
        RangeError: it does not fit.
    """
    if kind is ua.VariantType.Boolean:
        if round(value) not in (0, 1) or is_lost(value, switch=True):
            raise RangeError("the variable is a switch, which takes only 0 or 1")
        return ua.DataValue(ua.Variant(bool(round(value)), kind))
    number = float(value) if kind in (ua.VariantType.Float, ua.VariantType.Double) else round(value)
    low, high = _RANGES[kind]
    if not low <= number <= high:
        raise RangeError(f"the variable ({kind.name}) takes {low:g} to {high:g}; check the unit and the limits")
    return ua.DataValue(ua.Variant(number, kind))


def why_not_held(value: float, kind: ua.VariantType) -> str:
    """Return why a value near 0 would become quite another in a variable of this type, if it would."""
    if kind is ua.VariantType.Boolean:
        return (
            "the variable is a switch, which takes only 0 or 1" if 0 < value < 1 and is_lost(value, switch=True) else ""
        )
    if kind in (ua.VariantType.Float, ua.VariantType.Double) or not is_lost(value):
        return ""
    return f"the variable ({kind.name}) holds only whole numbers; check the unit, or use one that takes fractions"


def _content(value: object) -> str:
    match value:
        case None:
            return "nothing"
        case str() | ua.LocalizedText():
            return "text"
        case list():
            return "a list"
        case _:
            return f"a value of type {type(value).__name__}"


class Freshness:
    """Times changes by our clock. A server's timestamp is compared only with its last one, so skew does no harm."""

    def __init__(self, max_age: float) -> None:
        self._max_age = max_age
        self._changes: dict[str, tuple[tuple[float, object], float]] = {}

    def judge(self, name: str, reading: Reading, stamp: object, now: float) -> Reading:
        """Return `reading`, as stale if neither its value nor its timestamp has changed for too long."""
        if reading.quality is not Quality.GOOD:
            return reading
        shown = (reading.value, stamp)
        if name not in self._changes or self._changes[name][0] != shown:
            self._changes[name] = (shown, now)
        if now - self._changes[name][1] <= self._max_age:
            return reading
        reason = f"the value has not been updated for over {self._max_age:g} s (max_age); check the instrument"
        return reading._replace(quality=Quality.STALE, reason=reason)
