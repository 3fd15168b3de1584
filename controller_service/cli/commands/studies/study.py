"""`fermentd study`."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller_service.cli.options import ConfigArgument, positive
from controller_service.cli.terminal import check_writable, progress_bar

if TYPE_CHECKING:
    from controller_service.settings.loading import Config
    from controller_service.studies.simulation.scenario import Scenario


def study(
    source: ConfigArgument,
    samples: Annotated[int | None, typer.Option(min=1, max=1_000_000, help="How many plants; 100 by default.")] = None,
    spans: Annotated[
        list[str] | None,
        typer.Option("--sweep", metavar="NAME=LOW:HIGH:N", help="Instead, map gain, bias or a parameter. Up to twice."),
    ] = None,
    compare: Annotated[str | None, typer.Option(metavar="CONFIG", help="Run this too, on the same plants.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the draws and the noise.")] = None,
    hours: Annotated[float | None, typer.Option(callback=positive, help="How long each run lasts.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every sample.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Save a picture: .png, .svg or .pdf.")] = None,
) -> None:
    """Score a config on many plants drawn from its [model.uncertainty], on all cores."""
    from controller_service.settings.loading import load_config
    from controller_service.studies.monte_carlo import report as distribution
    from controller_service.studies.monte_carlo.study import monte_carlo
    from controller_service.studies.simulation.scenario import Scenario

    configs = [load_config(each) for each in (source, compare) if each is not None]
    if plot:
        from controller_service.studies.simulation.plots import check_plot_path

        check_writable(plot)
        check_plot_path(plot)
    if spans:
        if samples or compare:
            raise ValueError("--sweep runs one plant at each point, so it takes neither --samples nor --compare")
        _sweep(configs[0], spans, Scenario(hours, seed), as_json, plot)
        return
    with progress_bar("Studying") as progress:
        outcomes = monte_carlo(configs, samples or 100, seed, hours, progress, tell=partial(typer.echo, err=True))
    typer.echo(json.dumps(distribution.figures(outcomes)) if as_json else "\n".join(distribution.summarise(outcomes)))
    if plot:
        distribution.plot_distribution(outcomes, plot)


def _sweep(config: "Config", spans: list[str], scenario: "Scenario", as_json: bool, plot: Path | None) -> None:
    from controller_service.studies.sweep import report as sweep_report
    from controller_service.studies.sweep.mapping import sweep

    with progress_bar("Sweeping") as progress:
        result = sweep(config, spans, scenario, progress)
    typer.echo(json.dumps(sweep_report.figures(result)) if as_json else "\n".join(sweep_report.summarise(result)))
    if plot:
        sweep_report.plot_sweep(result, plot)
