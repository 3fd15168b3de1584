import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.modbus.mapping import codec
from drivers.modbus.mapping.point import Point

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

CODES = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "f32": "f"}
LIMITS = {"u16": (0, 65535), "i16": (-32768, 32767), "u32": (0, 2**32 - 1), "i32": (-(2**31), 2**31 - 1)}
orders = st.sampled_from(["high-first", "low-first"])
words = st.integers(0, 0xFFFF)


def on_the_wire(value, data_type, order):
    """Low word first is the little-endian value, cut into little-endian words."""
    endian = ">" if order == "high-first" else "<"
    packed = struct.pack(endian + CODES[data_type], value)
    return [word for (word,) in struct.iter_unpack(endian + "H", packed)]


@pytest.mark.parametrize("data_type", CODES)
@seeded
@given(data=st.data(), order=orders)
def test_every_value_of_a_type_is_laid_out_as_struct_does_and_comes_back(data_type, data, order):
    floats = st.floats(width=32, allow_nan=False, allow_infinity=False)
    value = data.draw(st.integers(*LIMITS[data_type]) if data_type in LIMITS else floats)
    assert codec.encode(float(value), data_type, order) == on_the_wire(value, data_type, order)
    assert codec.decode(on_the_wire(value, data_type, order), data_type, order) == value


@seeded
@given(st.sampled_from(list(CODES)), orders, words, words)
def test_any_registers_decode_as_struct_does(data_type, order, first, second):
    endian, registers = ">" if order == "high-first" else "<", [first, second][: 1 if "16" in data_type else 2]
    (expected,) = struct.unpack(endian + CODES[data_type], struct.pack(f"{endian}{len(registers)}H", *registers))
    assert codec.decode(registers, data_type, order) == pytest.approx(expected, rel=0, abs=0, nan_ok=True)


@seeded
@given(st.sampled_from(list(LIMITS)), orders, st.floats(0.51, 1e300), st.booleans())
def test_value_beyond_a_type_is_refused_and_never_wraps(data_type, order, excess, above):
    low, high = LIMITS[data_type]
    with pytest.raises(ValueError, match="does not fit"):
        codec.encode(high + excess if above else low - excess, data_type, order)


@pytest.mark.parametrize("data_type", CODES)
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1e39])
def test_what_is_no_number_for_a_device_is_refused(data_type, value):
    with pytest.raises(ValueError, match=r"not a finite number|does not fit"):
        codec.encode(value, data_type, "high-first")


@seeded
@given(st.sampled_from(list(LIMITS)), orders, st.floats(1e-4, 1e3), st.floats(0, 1))
def test_scaled_value_goes_to_the_nearest_count(data_type, order, scale, share):
    point, counts = Point(address=0, type=data_type, scale=scale), share * LIMITS[data_type][1]
    assert abs(point.decode(point.encode(counts * scale, order), order) / scale - counts) <= 0.50001


@seeded
@given(words, st.integers(0, 15), st.booleans())
def test_writing_a_bit_changes_no_other(word, bit, on):
    point, digits = Point(address=0, bit=bit), list(f"{word:016b}")
    digits[15 - bit] = str(int(on))
    assert point.encode(on, "high-first", word) == [int("".join(digits), 2)]
    assert point.decode([int("".join(digits), 2)], "high-first") == on
