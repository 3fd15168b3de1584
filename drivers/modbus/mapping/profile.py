"""A kind of device, as data."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.common.resolution import is_lost
from drivers.modbus.mapping import codec
from drivers.modbus.mapping.point import OutputSequence, Point, RegisterSpan
from drivers.settings import Seconds, Settings, suggest
from drivers.units import conversion


class Block(Settings):
    """Registers that the device gives only all together."""

    address: int = Field(ge=0, le=0xFFFF)
    count: int = Field(ge=1, le=125)  # the most that a reply can carry
    table: Literal["holding", "input"] = "holding"

    @property
    def span(self) -> RegisterSpan:
        return RegisterSpan(self.table, range(self.address, self.address + self.count))


class Heartbeat(Settings):
    """How the device notices that the service has gone, whereupon it stops."""

    point: str | None = None
    """The watchdog register. Without one, any request counts as a sign of life."""
    values: list[float] = Field(default=[1, 0], min_length=1)
    """Written to it in turn."""
    timeout: Seconds | None = None
    """How long the device waits, if that is fixed."""
    timeout_point: str | None = None
    """The register that says how long it waits, which every output's `prepare` sets."""

    @model_validator(mode="after")
    def _has_one_timeout(self) -> Self:
        if (self.timeout is None) == (self.timeout_point is None):
            raise ValueError('give either timeout, such as "30 s", or timeout_point')
        return self


class Profile(Settings):
    """A register map, and how far to trust it."""

    title: str = Field(min_length=1)
    origin: str = ""
    """Where the map comes from."""
    testing: str = ""
    """Whether it was tried on the device."""
    serial: str = ""
    """The usual serial settings, such as "9600 8E1". For information: the url sets the line."""
    hint: str = ""
    """Why this device may be silent or busy, for error messages."""
    word_order: codec.WordOrder
    write_function: Literal[6, 16] = 6
    """The function code that writes a single register."""
    points: dict[str, Point] = Field(min_length=1)
    blocks: list[Block] = Field(default_factory=list)
    heartbeat: Heartbeat | None = None

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        for name, point in self.points.items():
            self._check_point(f"points.{name}", point)
        for name, output in self.outputs.items():
            sequences = {"prepare": output.prepare, "start": output.start, "stop": output.stop}
            sequences["requires"] = output.requires
            sequences |= {f"directions.{way}": values for way, values in output.directions.items()}
            for key, values in sequences.items():
                with _at(f"points.{name}.output.{key}"):
                    self._check_writable(values)
        if self.heartbeat:
            with _at("heartbeat"):
                self._check_heartbeat(self.heartbeat)
        return self

    @property
    def outputs(self) -> dict[str, OutputSequence]:
        return {name: point.output for name, point in self.points.items() if point.output}

    def point(self, name: str) -> Point:
        """Return a point, or raise ValueError with the nearest name."""
        if name not in self.points:
            raise ValueError(f"the {self.title} has no '{name}'; {suggest(name, self.points)}")
        return self.points[name]

    def span_to_read(self, name: str) -> RegisterSpan:
        """Return what must be asked for to get a point."""
        own = self.points[name].span
        return next((block.span for block in self.blocks if block.span.covers(own)), own)

    def encode(self, name: str, value: float, word: int = 0) -> list[int]:
        return self.points[name].encode(value, self.word_order, word)

    def decode(self, name: str, registers: Sequence[int]) -> float:
        return self.points[name].decode(registers, self.word_order)

    def pick(self, name: str, registers: Mapping[int, int]) -> float:
        """Return a point's value from the registers of its table, given by address."""
        return self.decode(name, [registers[address] for address in self.points[name].span.addresses])

    def rounded(self, name: str, value: float) -> float:
        """Return `value` as the registers would hold it."""
        return self.decode(name, self.encode(name, value + 0.0))  # the sum makes 0 of −0

    def slowest(self, name: str) -> float:
        """Return an output's slowest speed, raised to one that the registers can hold. 0 if it has none."""
        point, slowest = self.points[name], self.outputs[name].slowest
        if point.type == "f32":
            return self.rounded(name, slowest)
        return math.ceil(slowest / point.scale * (1 - 1e-9)) * point.scale

    def is_pulsed(self, name: str, value: float) -> bool:
        return 0 < value < self.slowest(name) * (1 - 1e-6)

    def why_not_held(self, name: str, value: float) -> str:
        """Return why a steady value within an output's range would become quite another, if it would."""
        point = self.points[name]
        if point.type == "f32" or value <= point.tolerance or not is_lost(value / point.scale, switch=point.is_switch):
            return ""
        step = f"{point.scale:g} {point.unit}".rstrip()
        what = f"is a switch, which is off at 0 and on at {step}" if point.is_switch else f"counts in steps of {step}"
        return f"'{name}' {what}; to deliver less in pulses, give its output slowest = {point.scale:g} in the profile"

    def _check_point(self, key: str, point: Point) -> None:
        for field, link in (("status", point.status), ("unit_code", point.unit_code)):
            with _at(f"{key}.{field}"):
                if link and (self.point(link.point).type == "f32" or self.point(link.point).scale != 1):
                    raise ValueError(f"'{link.point}' must be a whole number with no scale")
        for field, other in (("read_back", point.read_back), ("follows", point.follows)):
            with _at(f"{key}.{field}"):
                twin = self.point(other) if isinstance(other, str) else point
                if (twin.unit, twin.unit_from) != (point.unit, point.unit_from):
                    raise ValueError(f"give this point and '{other}' the same unit")
        if point.follows is not None and point.follows not in self.outputs:
            raise ValueError(f"{key}.follows: '{point.follows}' is no output; {suggest(point.follows, self.outputs)}")
        if any(block.span.overlaps(point.span) and not block.span.covers(point.span) for block in self.blocks):
            raise ValueError(f"{key}.address: the point lies partly outside its block")

    def _check_writable(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            point = self.point(name)
            if point.table == "input":
                raise ValueError(f"'{name}' is an input register, which cannot be written")
            if not point.accepts(value) or abs(self.rounded(name, value) - value) > 1e-6 * value:
                raise ValueError(f"'{name}' cannot hold {value:g}; check its type, scale and maximum")

    def _check_heartbeat(self, heartbeat: Heartbeat) -> None:
        if heartbeat.point is not None:
            for value in heartbeat.values:
                self._check_writable({heartbeat.point: value})
        if (name := heartbeat.timeout_point) is not None:
            conversion(self.point(name).unit, "s")
            if not all(output.prepare.get(name) for output in self.outputs.values()):
                raise ValueError(f"set '{name}' in the prepare of every output")


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from error
