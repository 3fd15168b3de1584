"""What the pumps and gas controllers delivered: each flow, held from one sample to the next, summed over time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from controller_service.reporting.report.source import GAP_PERIODS, HOUR_MS, Page, RunReader
from drivers.units import UnitError, conversion
from process_models.equipment.delivery import OutputRole


@dataclass
class Delivered:
    signal: str
    role: OutputRole
    litres: float = 0.0
    unknown_h: float = 0.0  # with no sample, or one that the device did not confirm
    unknown_litres: float = 0.0  # had the last known flow gone on meanwhile


def deliveries(source: RunReader) -> list[Delivered]:
    return [_integrate(source, Delivered(name, role), scale) for name, role, scale in _flows(source)]


def _flows(source: RunReader) -> Iterator[tuple[str, OutputRole, float]]:
    """Yield each output that is a flow, with its role and the L/h in one of its units."""
    for name, role in source.signals.roles.items():
        with suppress(UnitError):
            if name in source.signals.dilution_rates and source.setup.volume_l:
                yield name, OutputRole.FEED, source.setup.volume_l * conversion(source.series[name].unit, "1/h")[0]
            else:
                yield name, role, conversion(source.series[name].unit, "L/h")[0]


def _integrate(source: RunReader, delivered: Delivered, scale: float) -> Delivered:
    period_ms = source.period_ms(delivered.signal)
    end = Page(np.array([float(source.end_ms)]), np.array([np.nan]), np.array([np.nan]))
    last = Page(np.array([float(source.run.started_ms)]), np.zeros(1), np.zeros(1))
    for page in chain(source.pages(delivered.signal), [end]):
        time_ms, values, good = (np.append(*pair) for pair in zip(last, page, strict=True))
        steps = np.diff(time_ms)
        known = np.where(steps > GAP_PERIODS * period_ms, period_ms, steps) * np.isfinite(good[:-1])
        flows = scale * np.nan_to_num(values[:-1])
        delivered.litres += float(flows @ known) / HOUR_MS
        delivered.unknown_h += float((steps - known).sum()) / HOUR_MS
        delivered.unknown_litres += float(flows @ (steps - known)) / HOUR_MS
        last = Page(time_ms[-1:], values[-1:], good[-1:])
    return delivered
