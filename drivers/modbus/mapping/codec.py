"""Numbers to 16-bit registers, and back."""

import math
import struct
from collections.abc import Sequence
from typing import Literal

DataType = Literal["u16", "i16", "u32", "i32", "f32"]
WordOrder = Literal["high-first", "low-first"]

_FORMATS: dict[DataType, str] = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "f32": ">f"}
LARGEST: dict[DataType, float] = {"u16": 2**16 - 1, "i16": 2**15 - 1, "u32": 2**32 - 1, "i32": 2**31 - 1, "f32": 3.4e38}


def width(data_type: DataType) -> int:
    """Return how many registers a value takes."""
    return struct.calcsize(_FORMATS[data_type]) // 2


def encode(value: float, data_type: DataType, order: WordOrder) -> list[int]:
    """Return the registers that hold `value`, rounded to the nearest that they can.

    Raises:
        ValueError: the type cannot hold it, or it is not a finite number.
    """
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    try:
        packed = struct.pack(_FORMATS[data_type], value if data_type == "f32" else round(value))
    except (struct.error, OverflowError) as error:
        raise ValueError(f"{value:g} does not fit in {data_type}") from error
    return _ordered(struct.unpack(f">{width(data_type)}H", packed), order)


def decode(registers: Sequence[int], data_type: DataType, order: WordOrder) -> float:
    """Return the value that `registers` hold."""
    packed = struct.pack(f">{width(data_type)}H", *_ordered(registers, order))
    return float(struct.unpack(_FORMATS[data_type], packed)[0])


def with_bit(word: int, bit: int, on: bool) -> int:
    """Return `word` with one bit changed."""
    return word & ~(1 << bit) | on << bit


def _ordered(registers: Sequence[int], order: WordOrder) -> list[int]:
    return list(registers if order == "high-first" else reversed(registers))
