"""`fermentd examples`, `init`, `check` and `schema`."""

import asyncio
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller_service.cli.options import ConfigArgument

if TYPE_CHECKING:
    from controller_service.runtime.io.connection_check import SignalCheck
    from controller_service.settings.plan import ReactorPlan


def examples() -> None:
    """List the bundled examples."""
    from controller_service.settings import loading

    known = loading.examples()
    width = max(map(len, known))
    for name, path in known.items():
        config = loading.load_config(path)
        typer.echo(f"{name:{width}}  {(config.recipe.file if config.recipe else config.file).description}")


def init(
    example: Annotated[str, typer.Argument(help="The name of an example.")],
    path: Annotated[str, typer.Argument(help="A file, or a folder for EXAMPLE.toml.")] = ".",
) -> None:
    """Write an example out, to edit. An existing file is never replaced."""
    from controller_service.core.key_errors import look_up
    from controller_service.settings import loading

    original = look_up(example, loading.examples(), "example")
    is_folder = Path(path).is_dir() or path.endswith(("/", os.sep))
    target = Path(path, original.name) if is_folder else Path(path)
    if target.exists():
        raise ValueError(f"{target} already exists; choose another name")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(original.read_bytes())
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise ValueError(f"{target} cannot be written ({error.filename}: {error.strerror}); choose another") from error
    typer.echo(f"Wrote {target}. Edit it, then run: fermentd check {target}")


def check(
    source: ConfigArgument,
    connect: Annotated[bool, typer.Option("--connect", help="Also read every signal once. Writes nothing.")] = False,
) -> None:
    """Validate a config, or a recipe and its reactor."""
    from controller_service.analysis.observability.blind_spots import blind_spots
    from controller_service.analysis.stability.setups import stability_warnings
    from controller_service.settings.loading import load_config
    from controller_service.settings.sections.devices import range_warnings
    from controller_service.settings.sections.setpoints import limit_warnings
    from controller_service.settings.warnings import (
        blind_dosing_warnings,
        check_plant_start,
        connection_warnings,
        model_warnings,
    )

    config = load_config(source)
    plan = config.plan()
    check_plant_start(config, plan)
    counts = {"devices": plan.devices, "measurements": plan.measurements, "outputs": plan.actuation.outputs}
    typer.echo(f"{source} is valid: reactor {plan.name}")
    for kind, names in (counts | {"loops": plan.loops}).items():
        typer.echo(f"  {kind}: {', '.join(names) or 'none'}")
    for line in _loop_lines(plan):
        typer.echo(f"    {line}")
    if plan.calculated:
        typer.echo(f"  formulas: {', '.join(plan.calculated)}")
    for name, table in config.file.calculated.items():
        typer.echo(f"    {name} = {table.formula}" + (f", in {unit}" if (unit := plan.units[name]) else ""))
    if plan.recipe:
        typer.echo(f"Recipe {plan.recipe.name}:")
        for number, phase in enumerate(plan.recipe.phases, 1):
            typer.echo(f"  {number}. {phase.name}: {phase.text}")
    risks = (*stability_warnings(plan), *limit_warnings(plan.schedule.limits), *blind_dosing_warnings(plan))
    connections = (*connection_warnings(config.file, plan), *range_warnings(plan.devices, plan.actuation))
    for warning in (*risks, *connections, *model_warnings(plan), *(plan.recipe.warnings if plan.recipe else ())):
        typer.echo(f"Warning: {warning}")
    for text, is_harmful in blind_spots(plan):
        typer.echo(f"{'Warning' if is_harmful else 'Note'}: {text}")
    if not connect:
        return
    findings = asyncio.run(_connect(plan))
    for signal, device, value, unit, problem in findings:
        typer.echo(f"FAILED  {signal} on {device}: {problem}" if problem else f"ok      {signal} = {value:.5g} {unit}")
    if failed := [finding.signal for finding in findings if finding.problem]:
        raise RuntimeError(f"{len(failed)} of {len(findings)} signals cannot be read: {', '.join(failed)}")


def _loop_lines(plan: "ReactorPlan") -> Iterator[str]:
    """Say what each loop moves and in which mode it starts, unless there is but one, in automatic mode."""
    for name, loop in plan.loops.items():
        if loop.inputs and (len(plan.loops) > 1 or not loop.mode.is_closed):
            outer = f"; {' and '.join(loop.outer_loops)} can write its set point" if loop.outer_loops else ""
            moved = ", ".join(loop.inputs)
            yield f"{name} moves {moved} every {loop.period:g} s, and starts in the mode {loop.mode}{outer}"


async def _connect(plan: "ReactorPlan") -> "list[SignalCheck]":
    from controller_service.runtime.io.connection_check import check_connections
    from controller_service.studies.simulation.assembly import lone_context

    return await check_connections(plan, lone_context(plan)[1])


def schema(recipe: Annotated[bool, typer.Option("--recipe", help="That of a recipe instead.")] = False) -> None:
    """Print the JSON Schema of a config, for an editor. It includes the installed plug-ins."""
    from controller_service.settings.json_schema import config_schema, recipe_schema

    typer.echo(json.dumps(recipe_schema() if recipe else config_schema(), indent=2))
