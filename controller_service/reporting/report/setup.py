"""What a run's stored config says. It is read as plain TOML: its plug-ins and files may be gone, and its keys old."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from drivers.units import UnitError, parse_quantity

_UNKNOWN_PERIOD = 600.0  # s


class StoredConfig:
    def __init__(self, tables: Mapping[str, Any]) -> None:
        self._file = tables
        self.description = str(self._file.get("description", ""))
        self.volume_l = _quantity(self._file.get("volume"), "L")
        periods = (_quantity(loop.get("period"), "s") or _UNKNOWN_PERIOD for loop in self._tables("loops").values())
        self.longest_period_ms = 1000 * max(periods, default=_UNKNOWN_PERIOD)

    def inline_calibrations(self) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Yield each signal whose calibration is written in the config, with its keys."""
        for name, table in (*self._tables("measurements").items(), *self._tables("outputs").items()):
            if "slope" in table.get("calibration", {}):
                yield name, table["calibration"]

    def _tables(self, key: str) -> dict[str, dict[str, Any]]:
        return dict(self._file.get(key, {}))


def _quantity(written: object, unit: str) -> float | None:
    with suppress(UnitError):
        return parse_quantity(written, unit)
    return None
