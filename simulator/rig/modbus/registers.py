"""The memory of an imitated Modbus device."""

from collections.abc import Mapping, Sequence

from drivers.modbus.mapping.point import RegisterSpan, Table
from drivers.modbus.mapping.profile import Profile


class Registers:
    """Reached by address or by point. Everything is 0 until it is written."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._cells: dict[tuple[Table, int], int] = {}

    def read(self, span: RegisterSpan) -> list[int]:
        return [self._cells.get((span.table, address), 0) for address in span.addresses]

    def write(self, span: RegisterSpan, registers: Sequence[int]) -> None:
        for address, register in zip(span.addresses, registers, strict=True):
            self._cells[span.table, address] = int(register)

    def __getitem__(self, name: str) -> float:
        return self._profile.decode(name, self.read(self._profile.points[name].span))

    def __setitem__(self, name: str, value: float) -> None:
        span = self._profile.points[name].span
        self.write(span, self._profile.encode(name, value, word=self.read(span)[0]))

    def update(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self[name] = value
