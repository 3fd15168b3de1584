"""`fermentd rig`."""

import asyncio
from typing import TYPE_CHECKING

import typer

from controller_service.cli.options import ConfigArgument
from controller_service.service.shutdown import exit_request

if TYPE_CHECKING:
    from controller_service.settings.plan import ReactorPlan


def rig(source: ConfigArgument) -> None:
    """Serve a simulated plant as the config's Modbus and OPC UA devices, on loopback."""
    from controller_service.settings.loading import load_config
    from simulator.rig.wiring import CannotListen

    try:
        asyncio.run(_serve(load_config(source).plan()))
    except CannotListen as error:
        raise OSError(str(error)) from error  # not bad input, so exit status 1


async def _serve(plan: "ReactorPlan") -> None:
    from controller_service.runtime.timing.clock import Clock
    from controller_service.studies.simulation.assembly import build_bench, rig_devices
    from simulator.rig.serve import serve_rig

    bench = build_bench(plan, Clock())
    with exit_request() as exit_requested:
        async with serve_rig(rig_devices(plan, bench), bench):
            typer.echo(f"Serving the simulated devices of {plan.name}: {', '.join(plan.devices)} (Ctrl-C stops)")
            await exit_requested.wait()
