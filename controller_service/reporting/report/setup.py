"""What a run's stored config says. It is read as plain TOML: its plug-ins and files may be gone, and its keys old."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from drivers.units import UnitError, parse_quantity

FEED, HARVEST, GAS, ADDITION, OTHER = "medium", "harvest", "gas", "addition", "other"

_ROLES = {"feed": FEED, "concentrate": FEED, "diluent": FEED, "harvest": HARVEST, "air": GAS, "oxygen": GAS}
_UNKNOWN_PERIOD = 600.0  # s


class Setup:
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

    def roles(self) -> dict[str, str]:
        """Return what each output is for."""
        roles = dict.fromkeys(self.outputs, OTHER)
        for bottle in self._tables("bottles").values():
            roles |= dict.fromkeys(bottle.get("outputs", ()), ADDITION if bottle.get("type") == "medium" else HARVEST)
        vessel = self._file.get("vessel", {})
        roles |= dict.fromkeys(vessel.get("inflows", ()), ADDITION) | dict.fromkeys(vessel.get("outflows", ()), HARVEST)
        for delivery in self._file.get("delivery", ()):
            roles |= {delivery[key]: role for key, role in _ROLES.items() if key in delivery}
        return roles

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
