"""`fermentd fit`."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli.options import DATABASE_VARIABLE, DEFAULT_DATABASE, ConfigArgument, Loop, assignments
from controller_service.cli.terminal import check_spared, check_writable, progress_bar


def _repeated(name: str, metavar: str, text: str) -> object:
    return typer.Option(name, metavar=metavar, help=f"{text} May be repeated.")


def fit(
    source: ConfigArgument,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A CSV. Without it, a stored run.")] = None,
    run: Annotated[str | None, typer.Option(help="A run's number or name. By default, the latest.")] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help=f"By default, ${DATABASE_VARIABLE} or {DEFAULT_DATABASE}.")
    ] = None,
    names: Annotated[
        list[str] | None, _repeated("--parameter", "NAME", "What to fit. By default, all that the data determine.")
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="COLUMN[:UNIT]", help="The file's time column, in s, min or h, or timestamps.")
    ] = None,
    columns: Annotated[list[str] | None, _repeated("--column", "SIGNAL=COLUMN", "Where a signal is found.")] = None,
    held: Annotated[list[str] | None, _repeated("--input", "NAME=VALUE", "An input that was constant.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Save a picture: .png, .svg or .pdf.")] = None,
    loop: Loop = None,
) -> None:
    """Find the model's parameters from a stored run or a CSV, with confidence intervals."""
    from controller_service.analysis.fitting import report
    from controller_service.analysis.fitting.fit import fit_model, wanted_parameters
    from controller_service.analysis.fitting.gathering import gather
    from controller_service.cli.commands.studies.fit_sources import from_database, from_file
    from controller_service.settings.loading import load_config

    if file and (run or database):
        raise ValueError("give either a file, or --run and --database, but not both")
    if time and not file:
        raise ValueError("--time is for a file; a stored run has its own times")
    config = load_config(source)
    whole = config.plan()
    plan = whole.choose_model(loop)
    model = plan.model.lumped  # of a population balance, the mass balance is fitted
    plan = replace(plan, model=model, parameters={each.name: plan.parameters[each.name] for each in model.parameters})
    wanted_parameters(plan, names or ())
    choices = assignments("--column", columns), assignments("--input", held)
    if plot:
        from controller_service.analysis.fitting.plot import plot_fit
        from controller_service.studies.simulation.plots import check_plot_path

        check_plot_path(plot)
        check_writable(plot)
        check_spared(plot, source, "the config")
        check_spared(plot, file, "the data")
    database = database or os.environ.get(DATABASE_VARIABLE) or DEFAULT_DATABASE
    record = from_file(file, time) if file else from_database(database, run or "latest", plot)
    data = gather(plan, record, *choices, whole.recording_periods())
    with progress_bar("Fitting") as progress:
        result = report.with_config_checked(fit_model(plan, data, names or (), progress), config)
    if plot:
        plot_fit(result, f"{plan.name} fitted to {record.title}", plot)
    typer.echo(json.dumps(report.as_json(result), indent=2) if as_json else "\n".join(report.as_lines(result)))
