"""What a run's stored config says. It is read as plain TOML: its plug-ins and files may be gone, and its keys old."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from controller_service.settings.sections.actuation.roles import output_roles
from drivers.units import UnitError, parse_quantity
from process_models.equipment.delivery import OutputRole

_UNKNOWN_PERIOD = 600.0  # s


class StoredConfig:
    def __init__(self, config_text: str) -> None:
        self._file: dict[str, Any] = {}
        with suppress(tomllib.TOMLDecodeError):
            self._file = tomllib.loads(config_text)
        self.description = str(self._file.get("description", ""))
        self.volume_l = _quantity(self._file.get("volume"), "L")
        self.measurements = self._tables("measurements")
        self.inputs = self._tables("inputs")
        self.outputs = self._tables("outputs")
        self.loops = self._tables("loops")
        periods = (_quantity(loop.get("period"), "s") or _UNKNOWN_PERIOD for loop in self.loops.values())
        self.longest_period_ms = 1000 * max(periods, default=_UNKNOWN_PERIOD)

    def roles(self) -> dict[str, OutputRole]:
        """Return what each output is for."""
        return output_roles(self._file)

    def inline_calibrations(self) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Yield each signal whose calibration is written in the config, with its keys."""
        for name, table in (*self.measurements.items(), *self.outputs.items()):
            if "slope" in table.get("calibration", {}):
                yield name, table["calibration"]

    def _tables(self, key: str) -> dict[str, dict[str, Any]]:
        return dict(self._file.get(key, {}))


def _quantity(written: object, unit: str) -> float | None:
    with suppress(UnitError):
        return parse_quantity(written, unit)
    return None
