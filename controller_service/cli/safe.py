"""`fermentd safe`."""

import asyncio
from collections.abc import Hashable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from controller_service.settings.plan import ReactorPlan


def safe(configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="One per reactor.")]) -> None:
    """Write every output's safe value, with no service running. One that fails holds up no other."""
    from controller_service.cli.exclusive import InUse, holding_outputs

    plans, unreadable = [], []
    for source in configs:
        try:
            plans.append(_plan(source))
        except ValueError as error:
            unreadable.append(str(error))
    with ExitStack() as locks:
        problems = []
        try:
            locks.enter_context(holding_outputs(plans))
        except (InUse, OSError) as error:  # it may hang, so try all the same
            problems.append(f"{error}. It may overwrite these values")
        problems += asyncio.run(_write(plans))
    if problems:
        raise RuntimeError("\n".join(unreadable + problems))
    if unreadable:
        raise ValueError("\n".join(unreadable))


def _plan(source: str) -> "ReactorPlan":
    from controller_service.settings.loading import ConfigError, load_config

    config = load_config(source)
    try:
        return config.plan()
    except ConfigError:
        plan = config.plan(uncalibrated=True)  # stopping a pump needs no calibration
        if any(
            output.safe and config.file.outputs[name].calibration for name, output in plan.actuation.outputs.items()
        ):
            raise
        return plan


async def _write(plans: "list[ReactorPlan]") -> list[str]:
    from controller_service.runtime.background import in_background
    from controller_service.runtime.clock import Clock
    from controller_service.runtime.devices import Devices
    from controller_service.studies.assembly import provide_bench
    from drivers.contract import Context

    clock, benches = Clock(), []
    resources: dict[Hashable, Any] = {}  # one line may serve several reactors
    for plan in plans:
        provide_bench(plan, clock, resources)
        benches.append(Devices(plan, clock, Context(clock, plan.name, resources)))
    async with in_background(writer.run() for devices in benches for writer in devices.writers):
        failures = await asyncio.gather(*(devices.unconfirmed() for devices in benches))
    await asyncio.gather(*(devices.close() for devices in benches))
    problems = []
    for plan, failed in zip(plans, failures, strict=True):
        for name, output in plan.actuation.outputs.items():
            if name in failed:
                problems.append(f"{plan.name}: {name} MAY STILL BE RUNNING: {failed[name]}")
            else:
                typer.echo(f"{plan.name}: {name} = {output.safe:g} {output.unit}")
    return problems
