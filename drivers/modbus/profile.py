"""A kind of device, as data."""

import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Self

from pydantic import Field, model_validator

from drivers.modbus import codec
from drivers.settings import Settings, suggest

_BUNDLED = files(__package__) / "profiles"


class Output(Settings):
    """What else must be set for a point to take effect. Each table gives values by point, in the order of writing."""

    prepare: dict[str, float] = Field(default_factory=dict)
    """Written before the value."""
    start: dict[str, float] = Field(default_factory=dict)
    """Written after the value."""
    stop: dict[str, float] = Field(default_factory=dict)
    """Written to deliver nothing. Without it, a value of 0 is the stop."""

    @model_validator(mode="after")
    def _what_starts_can_stop(self) -> Self:
        if bool(self.start) != bool(self.stop):
            raise ValueError("give both start and stop, or neither")
        return self


class Point(Settings):
    """One value in the holding registers."""

    address: int = Field(ge=0, le=0xFFFF)
    type: codec.DataType
    unit: str = ""
    maximum: float = 0xFFFF
    """The most that may be written. The least is 0."""
    output: Output | None = None
    """Only a point that has this can be a writable channel."""

    @property
    def registers(self) -> range:
        return range(self.address, self.address + codec.width(self.type))

    def accepts(self, value: float) -> bool:
        return 0 <= value <= self.maximum  # false for NaN


class Profile(Settings):
    """A register map, and how far to trust it."""

    title: str
    origin: str
    """Where the map comes from."""
    testing: str
    """Whether it was tried on the device."""
    hint: str = ""
    """Why this device may be silent or busy, for error messages."""
    word_order: codec.WordOrder
    points: dict[str, Point] = Field(min_length=1)

    @model_validator(mode="after")
    def _outputs_name_known_points(self) -> Self:
        for output in self.outputs.values():
            for name in (*output.prepare, *output.start, *output.stop):
                self.point(name)
        return self

    @property
    def outputs(self) -> dict[str, Output]:
        return {name: point.output for name, point in self.points.items() if point.output}

    def point(self, name: str) -> Point:
        """Return a point, or raise ValueError with the nearest name."""
        if name not in self.points:
            raise ValueError(f"the {self.title} has no '{name}'; {suggest(name, self.points)}")
        return self.points[name]

    def encode(self, name: str, value: float) -> list[int]:
        return codec.encode(value, self.points[name].type, self.word_order)

    def decode(self, name: str, registers: Sequence[int]) -> float:
        return codec.decode(registers, self.points[name].type, self.word_order)


def bundled_profiles() -> list[str]:
    """Return the names of the profiles that ship with the package."""
    return sorted(file.name.removesuffix(".toml") for file in _BUNDLED.iterdir() if file.name.endswith(".toml"))


@cache
def load_profile(name: str) -> Profile:
    """Return a bundled profile, or raise ValueError with the nearest name."""
    if name not in (known := bundled_profiles()):
        raise ValueError(f"there is no device profile '{name}'; {suggest(name, known)}")
    return Profile.model_validate(tomllib.loads((_BUNDLED / f"{name}.toml").read_text(encoding="utf-8")))
