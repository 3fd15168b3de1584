"""Reads every signal once, and writes nothing."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import NamedTuple

from controller_service.core.failures import explain
from controller_service.runtime.io.driver_thread import create_driver
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.actuation.plan import OutputPlan
from controller_service.settings.sections.devices import DevicePlan
from controller_service.settings.sections.measurements import MeasurementPlan
from drivers.contract import Context, Driver, Quality, Reading

_MARGIN = 4  # times as long as a driver says that a call may need, since a plug-in may not have said
_CLOSING = 5.0  # s


class SignalCheck(NamedTuple):
    signal: str
    device: str
    value: float
    unit: str
    problem: str


async def check_connections(plan: ReactorPlan, context: Context) -> list[SignalCheck]:
    """Try all devices at once, so that one that fails hides no other."""
    readings: dict[str, Reading] = {}
    for found in await asyncio.gather(*(_read_device(device, context) for device in plan.devices.values())):
        readings |= found
    findings = []
    signals: dict[str, MeasurementPlan | OutputPlan] = {**plan.measurements, **plan.actuation.outputs}
    for name, signal in signals.items():
        raw, _, quality, reason = readings[name]
        value = signal.calibration.to_value(raw)
        if quality != Quality.GOOD:
            problem = reason or f"its quality is {quality}"
        else:
            problem = "" if math.isfinite(value) else f"the reading {raw:g} cannot be used"
        findings.append(SignalCheck(name, signal.device, value, signal.unit, problem))
    return findings


async def _read_device(device: DevicePlan, context: Context) -> dict[str, Reading]:
    driver, limit = create_driver(device, context), _MARGIN * device.settings.longest_call()
    try:
        sensors = [channel.name for channel in device.channels if not channel.writable]
        readings = await _or_bad(driver.read, sensors, limit) if sensors else {}
        for channel in device.channels:
            if channel.writable:
                readings |= await _or_bad(partial(_probe, driver, channel.name), [channel.name], limit)
        return readings
    finally:
        await asyncio.gather(asyncio.wait_for(driver.close(), _CLOSING), return_exceptions=True)


async def _probe(driver: Driver, name: str) -> Mapping[str, Reading]:
    return {name: await driver.probe(name)}


async def _or_bad(
    read: Callable[[], Awaitable[Mapping[str, Reading]]], names: list[str], limit: float
) -> dict[str, Reading]:
    scope = asyncio.timeout(limit)
    try:
        async with scope:
            readings = await read()
        return {name: readings[name] for name in names}
    except (Exception, asyncio.CancelledError) as error:  # a driver may be anyone's code
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        problem = f"its driver did not return within {limit:g} s" if scope.expired() else explain(error)
        return dict.fromkeys(names, Reading(math.nan, 0.0, Quality.BAD, problem))
