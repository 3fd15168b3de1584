"""Checks the `[alarms]` table against the reactor's signals."""

from collections.abc import Mapping

from controller_service.core.estimates import variable_of
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import SignalSpec, look_up_signal
from controller_service.settings.plan.alarms import FAMILIES, AlarmPlan, Limit, family_of
from controller_service.settings.tables.alarms import (
    AlarmsTable,
    LimitTable,
)


def plan_alarms(table: AlarmsTable, signals: Mapping[str, SignalSpec]) -> AlarmPlan:
    for key in table.built_in:
        with at_key("alarms", "built_in", key):
            look_up(family_of(key), FAMILIES, "family of alarms")
    limits, tables = {}, dict(table.built_in)
    for name, each in table.limits.items():
        with at_key("alarms", "limits", name):
            limits[f"limit.{name}"], tables[f"limit.{name}"] = _plan_limit(each, signals), each
    return AlarmPlan(limits, tables)


def _plan_limit(table: LimitTable, signals: Mapping[str, SignalSpec]) -> Limit:
    with at_key("signal"):
        signal = look_up_signal(table.signal, signals)
    above, below = (_number(table, key, signal, difference=False) for key in ("above", "below"))
    deviation, deadband = (_number(table, key, signal, difference=True) for key in ("deviation", "deadband"))
    setpoint, deadband = variable_of(table.signal), deadband or 0.0
    if above is None and below is None and deviation is None:
        raise ValueError("give at least one of above, below and deviation")
    if above is not None and below is not None and above - below <= 2 * deadband:
        raise ValueError("above must exceed below by more than twice the deadband")
    if deviation is not None and f"setpoint.{setpoint}" not in signals:
        raise ValueError(f"{table.signal} has no set point to deviate from; use above or below")
    if deviation is not None and deviation <= deadband:
        raise ValueError("deviation must be above zero and above the deadband, or the alarm could never clear")
    always = table.when == "always"
    return Limit(table.signal, signal.unit, above, below, deviation, deadband, setpoint, always, table.message)


def _number(table: LimitTable, key: str, signal: SignalSpec, *, difference: bool) -> float | None:
    if (written := getattr(table, key)) is None:
        return None
    with at_key(key):
        number = signal.read(written, difference=difference)
        if difference and number < 0:
            raise ValueError("cannot be negative")
    return number
