"""One value of a device: where it is, and how its registers hold it."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from drivers.modbus.mapping import codec
from drivers.settings import Settings
from drivers.units import check_unit

Table = Literal["holding", "input", "coil"]

_FLOAT_TOLERANCE = 0.01  # a device may round a float to the digits that it shows


class RegisterSpan(NamedTuple):
    """What one request covers."""

    table: Table
    addresses: range

    def covers(self, other: "RegisterSpan") -> bool:
        return self.table == other.table and all(address in self.addresses for address in other.addresses)

    def overlaps(self, other: "RegisterSpan") -> bool:
        return self.table == other.table and any(address in self.addresses for address in other.addresses)


class OutputSequence(Settings):
    """What else must be set for a point to take effect. Each table gives values by point, in the order of writing."""

    prepare: dict[str, float] = Field(default_factory=dict)
    """Written before the value."""
    start: dict[str, float] = Field(default_factory=dict)
    """Written after the value."""
    stop: dict[str, float] = Field(default_factory=dict)
    """Written to deliver nothing. Without it, a value of 0 is the stop."""
    directions: dict[str, dict[str, float]] = Field(default_factory=dict)
    """What is added to `prepare` for each `direction` that a config may ask for."""
    slowest: float = Field(default=0, ge=0)
    """The least that the device delivers steadily, in the point's unit. Less is delivered in pulses."""
    requires: dict[str, float] = Field(default_factory=dict)
    """Without these the device ignores its value, and maybe a stop. Each is read, and written only if it differs."""

    @model_validator(mode="after")
    def _what_starts_can_stop(self) -> Self:
        if bool(self.start) != bool(self.stop):
            raise ValueError("give both start and stop, or neither")
        if self.stop and (not self.stopped or self.start == self.stop):
            raise ValueError("stop must set something to another value than prepare and start do")
        return self

    @property
    def stopped(self) -> dict[str, float]:
        """The part of `stop` that tells a stopped device from a running one."""
        running = self.prepare | self.start
        return {name: value for name, value in self.stop.items() if running.get(name) != value}


class StatusBits(Settings):
    """The bits of another point that tell how far this one can be trusted."""

    point: str
    bad: int = Field(default=0, ge=0, le=0xFFFFFFFF)
    uncertain: int = Field(default=0, ge=0, le=0xFFFFFFFF)


class UnitCode(Settings):
    """What another point holds while this one is in the unit that the profile says."""

    point: str
    code: int = Field(ge=0)


class Point(Settings):
    """One value in the registers or coils. Values are in `unit`, on both sides of `scale`."""

    address: int = Field(ge=0, le=0xFFFF, strict=True)
    table: Table = "holding"
    type: codec.DataType = "u16"
    bit: int | None = Field(default=None, ge=0, le=15, strict=True)
    """The point is this bit of a register, counted from the lowest."""
    unit: str = ""
    scale: float = Field(default=1, ge=1e-12, le=1e12)
    """The value of one count."""
    unit_from: Literal["full_scale", "device_unit"] | None = None
    """The key of the device's config that gives the unit, where that differs between devices of a kind."""
    maximum: float | None = Field(default=None, gt=0)
    """The most that may be written. The least is 0."""
    read_back: bool | str = True
    """Whether a written value can be read, or the point at which it can."""
    tolerance: float = Field(default=0, ge=0)
    """By how much the value that is read back may differ."""
    follows: str | None = None
    """The output whose delivery this point measures."""
    status: StatusBits | None = None
    unit_code: UnitCode | None = None
    output: OutputSequence | None = None
    """Only a point that has this can be a writable channel."""

    _unit_is_known = field_validator("unit")(check_unit)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.is_switch and (
            self.type != "u16" or self.scale != 1 or (self.table == "coil" and self.bit is not None)
        ):
            raise ValueError("a coil or a bit is 0 or 1, so it takes no type or scale, and a coil takes no bit")
        if self.span.addresses.stop > 0x10000:
            raise ValueError(f"{self.type} takes two registers, and 65535 is the last")
        if self.unit_from == "full_scale" and self.unit != "%":
            raise ValueError('a share of the full scale needs unit = "%"')
        if self.output and self.table == "input":
            raise ValueError('an input register cannot be written; use table = "holding"')
        if self.output and self.output.slowest > self.most:
            raise ValueError(f"slowest is above the maximum, {self.most:g} {self.unit}")
        return self

    @property
    def span(self) -> RegisterSpan:
        return RegisterSpan(self.table, range(self.address, self.address + codec.width(self.type)))

    @property
    def is_switch(self) -> bool:
        return self.table == "coil" or self.bit is not None

    @property
    def most(self) -> float:
        return min(self.maximum or math.inf, 1 if self.is_switch else codec.LARGEST[self.type] * self.scale)

    def accepts(self, value: float) -> bool:
        return 0 <= value <= self.most * (1 + 1e-12)  # false for NaN; the margin is for a converted unit's rounding

    def agrees(self, found: float, written: float) -> bool:
        """Tell whether a value that was read back is the one that was written."""
        if self.type == "f32":
            return math.isclose(found, written, rel_tol=_FLOAT_TOLERANCE, abs_tol=self.tolerance)
        return abs(found - written) <= self.tolerance + self.scale / 2

    def encode(self, value: float, order: codec.WordOrder, word: int = 0) -> list[int]:
        """Return the registers for `value`. A bit keeps the rest of `word`. Raises ValueError if it does not fit."""
        if self.is_switch:
            return [int(value >= 0.5) if self.bit is None else codec.with_bit(word, self.bit, value >= 0.5)]
        return codec.encode(value / self.scale, self.type, order)

    def decode(self, registers: Sequence[int], order: codec.WordOrder) -> float:
        if self.bit is not None:
            return float(registers[0] >> self.bit & 1)
        return codec.decode(registers, self.type, order) * self.scale
