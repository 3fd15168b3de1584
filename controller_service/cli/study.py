"""`fermentd study`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli.options import ConfigArgument, positive
from controller_service.cli.terminal import check_writable, progress_bar


def study(
    source: ConfigArgument,
    samples: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many plants to draw.")] = 100,
    compare: Annotated[str | None, typer.Option(metavar="CONFIG", help="Run this too, on the same plants.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the draws and the noise.")] = None,
    hours: Annotated[float | None, typer.Option(callback=positive, help="How long each run lasts.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every sample.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Save a picture: .png, .svg or .pdf.")] = None,
) -> None:
    """Score a config on many plants drawn from its [model.uncertainty], on all cores."""
    from controller_service.settings.loading import load_config
    from controller_service.studies import distribution
    from controller_service.studies.monte_carlo import monte_carlo

    configs = [load_config(each) for each in (source, compare) if each is not None]
    if plot:
        from controller_service.studies.plots import check_plot_path

        check_writable(plot)
        check_plot_path(plot)
    with progress_bar("Studying") as progress:
        outcomes = monte_carlo(configs, samples, seed, hours, progress)
    typer.echo(json.dumps(distribution.figures(outcomes)) if as_json else "\n".join(distribution.summarise(outcomes)))
    if plot:
        distribution.plot_distribution(outcomes, plot)
