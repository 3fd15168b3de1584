"""What a stored run's signals are: as it declared at its start, or else inferred here, and only here."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from controller_service.core.signals import Kind, setpoint_in
from controller_service.historian.reading.events import stream_events
from controller_service.historian.reading.queries import StoredRun, series_of
from controller_service.settings.sections.actuation.roles import output_roles
from process_models.equipment.delivery import OutputRole

_ESTIMATED = (
    "estimate",
    "estimate_sd",
    "outliers",
    "oscillation_amplitude",
    "oscillation_growth",
    "oscillation_period",
)
_BY_FIRST_WORD = {
    **dict.fromkeys(_ESTIMATED, Kind.ESTIMATE),
    **dict.fromkeys(("vessel", "bottle"), Kind.VOLUME),
    "setpoint": Kind.SETPOINT,
    "true": Kind.TRUE,
}
_BY_TABLE = {
    "measurements": Kind.MEASUREMENT,
    "inputs": Kind.INPUT,
    "outputs": Kind.OUTPUT,
    "calculated": Kind.CALCULATED,
}


@dataclass(frozen=True)
class StoredSignals:
    """The kinds and roles of the signals that a run has recorded."""

    kinds: dict[str, Kind]  # in the order of the CSV's columns
    roles: dict[str, OutputRole]  # of the outputs, and of the inputs that are their own outputs
    dilution_rates: list[str]  # the outputs that are one, from which a device works out its own pumps' flows
    steering: dict[str, list[str]]  # the inputs with which each set point is followed; all, unless the run says

    def of_kind(self, *kinds: Kind) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]


def stored_tables(run: StoredRun) -> dict[str, Any]:
    """Return its config as plain TOML, or nothing. It is not planned: its files and plug-ins may be long gone."""
    try:
        return tomllib.loads(run.config_text)
    except tomllib.TOMLDecodeError:
        return {}


def signals_of(connection: Connection, run: StoredRun) -> StoredSignals:
    declared: dict[str, Any] = {}
    for event in stream_events(connection, run, "run"):
        declared |= event.details
    series, tables = series_of(connection, run), stored_tables(run)
    kinds, inputs = declared.get("kinds", {}), list(tables.get("inputs", ()))
    roles = output_roles(tables) | declared.get("roles", {})
    return StoredSignals(
        kinds={name: Kind(kinds[name]) if name in kinds else _inferred_kind(name, tables) for name in series},
        roles={name: OutputRole(role) for name, role in roles.items() if name in series},
        dilution_rates=[name for name in declared.get("dilution_rates", ["dilution_rate"]) if name in roles],
        steering=dict.fromkeys(filter(None, map(setpoint_in, series)), inputs) | declared.get("steering", {}),
    )


def _inferred_kind(name: str, tables: Mapping[str, Any]) -> Kind:
    for key, kind in _BY_TABLE.items():
        if name in tables.get(key, ()):
            return kind
    if any(each.get("calibration", {}).get("raw") == name for each in tables.get("measurements", {}).values()):
        return Kind.RAW
    first, dot, _ = name.partition(".")
    if first == "estimate" and not any("estimator" in each for each in tables.get("loops", {}).values()):
        return Kind.CONTROLLER if "loops" in tables else Kind.ESTIMATE  # from a controller's own observer
    if dot and first in _BY_FIRST_WORD:
        return _BY_FIRST_WORD[first]
    # All that a config does not name comes from a loop. Without a config, a plain name is most likely a sensor's.
    return Kind.CONTROLLER if dot or "loops" in tables else Kind.MEASUREMENT
