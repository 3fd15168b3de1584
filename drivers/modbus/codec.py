"""Numbers to 16-bit registers, and back."""

import struct
from collections.abc import Sequence
from typing import Literal

DataType = Literal["u16", "f32"]
WordOrder = Literal["high-first", "low-first"]

_FORMATS: dict[DataType, struct.Struct] = {"u16": struct.Struct(">H"), "f32": struct.Struct(">f")}


def width(data_type: DataType) -> int:
    """Return how many registers a value takes."""
    return _FORMATS[data_type].size // 2


def encode(value: float, data_type: DataType, order: WordOrder) -> list[int]:
    """Return the registers that hold `value`.

    Raises:
        ValueError: the type cannot hold it.
    """
    try:
        packed = _FORMATS[data_type].pack(value if data_type == "f32" else round(value))
    except (struct.error, OverflowError) as error:
        raise ValueError(f"{value:g} does not fit in {data_type}") from error
    return _ordered(struct.unpack(f">{width(data_type)}H", packed), order)


def decode(registers: Sequence[int], data_type: DataType, order: WordOrder) -> float:
    """Return the value that `registers` hold."""
    packed = struct.pack(f">{width(data_type)}H", *_ordered(registers, order))
    return float(_FORMATS[data_type].unpack(packed)[0])


def _ordered(registers: Sequence[int], order: WordOrder) -> list[int]:
    return list(registers if order == "high-first" else reversed(registers))
