"""The `[[simulation.faults]]` tables."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Quantity
from drivers.settings import Seconds, Settings, in_unit
from drivers.units import parse_quantity


class FaultTable(Settings):
    """A failure of a simulated sensor, pump or link."""

    kind: Literal["frozen", "spiking", "nan", "lost", "stalled", "dropped-link", "busy", "local-mode"]
    """What goes wrong."""
    signal: str | None = None
    """A measurement, or the output that stalls."""
    device: str | None = None
    """In place of a signal: all those of this device."""
    at: Annotated[float, in_unit("s"), Field(ge=0)]
    """Counted from the start of the plant."""
    duration: Seconds | None = None
    """By default, for ever."""
    height: Quantity = None
    """What a spike adds to a reading."""
    every: Seconds = 10.0
    """Time between spikes."""


def plan_fault(
    table: FaultTable, sensors: Mapping[str, str], outputs: Mapping[str, str], units: Mapping[str, str]
) -> dict[str, Any]:
    """`sensors` and `outputs` give the device of each signal."""
    end = table.at + (table.duration or math.inf)
    fault = {"kind": table.kind, "channels": _channels(table, sensors, outputs), "start": table.at, "end": end}
    if table.kind != "spiking":
        if table.model_fields_set & {"height", "every"}:
            raise ValueError('height and every are only for kind = "spiking"')
        return fault
    if table.signal is None or table.height is None:
        raise ValueError('spikes need a signal and a height, such as height = "2 g/L"')
    with at_key("height"):
        height = parse_quantity(table.height, units[table.signal], difference=True)
    return {**fault, "height": height, "every": table.every}


def _channels(table: FaultTable, sensors: Mapping[str, str], outputs: Mapping[str, str]) -> list[str]:
    if (table.signal is None) == (table.device is None):
        raise ValueError("give either a signal or a device")
    signals, what = (outputs, "output") if table.kind == "stalled" else (sensors, "measurement")
    if table.kind in ("dropped-link", "busy", "local-mode"):
        if table.device is None:
            raise ValueError(f"{table.kind} is a fault of a whole device; give a device in place of the signal")
        signals, what = {**sensors, **outputs}, "signal"
    if table.signal is not None:
        with at_key("signal"):
            look_up(table.signal, signals, what)
        return [table.signal]
    with at_key("device"):
        look_up(table.device or "", dict.fromkeys(signals.values(), True), f"device with any {what}")
    return [name for name, device in signals.items() if device == table.device]
