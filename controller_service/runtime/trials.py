"""Works one device by itself, for a calibration. Values are the device's own."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from controller_service.runtime.clock import Clock
from controller_service.runtime.writer import Output, Writer
from controller_service.settings.plan import ReactorPlan
from drivers.contract import Context, Quality
from process_models.calibration import Linear

_STOP_ATTEMPTS = 3


async def run_pump(
    plan: ReactorPlan, name: str, setting: float, seconds: float, clock: Clock, context: Context, abort: asyncio.Event
) -> float:
    """Return for how long it ran, from the confirmed start to the confirmed stop. However this ends, it is stopped.

    Raises:
        RuntimeError: the pump did not confirm, or `abort` was set.
    """
    output = Output(name, replace(plan.actuation.outputs[name], calibration=Linear(), safe=0.0))
    device = plan.devices[output.plan.device]
    driver = device.settings.create([output.plan.channel], context)
    writer = Writer(driver, [output], device, clock)
    failures: list[str] = []
    writer.on_result = lambda each: failures.append(each.problem) if each.problem else None
    task = asyncio.create_task(writer.run())
    began = None
    try:
        await output.tried.wait()  # connects, so that the start is prompt
        if not failures and not abort.is_set():
            writer.set(output, setting)
            await output.tried.wait()
            began = clock.now()
        if not failures:
            with suppress(TimeoutError):
                await asyncio.wait_for(abort.wait(), seconds / clock.speed)
    finally:
        for _ in range(_STOP_ATTEMPTS if began is not None or not failures else 0):
            writer.set(output, 0.0, urgent=True)
            await output.tried.wait()
            if not output.problem:
                break
        ended = clock.now()
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        await driver.close()
    if began is not None and output.problem:
        raise RuntimeError(f"{name} MAY STILL BE RUNNING; its stop was not confirmed: {output.problem}")
    if failures or began is None or abort.is_set():
        raise RuntimeError(f"{name} did not complete its run: {failures[0] if failures else 'interrupted'}")
    return ended - began


async def read_mean(plan: ReactorPlan, name: str, count: int, clock: Clock, context: Context) -> float:
    """Return the mean of some readings. Raises RuntimeError or DriverError unless all are good."""
    measurement = plan.measurements[name]
    device = plan.devices[measurement.device]
    driver = device.settings.create([measurement.channel], context)
    total = 0.0
    try:
        for index in range(count):
            await clock.sleep(min(device.period, 1.0) if index else 0.0)
            reading = (await driver.read())[name]
            if reading.quality != Quality.GOOD:
                raise RuntimeError(f"the reading of {name} is {reading.quality}: {reading.reason}")
            total += reading.value
    finally:
        await driver.close()
    return total / count
