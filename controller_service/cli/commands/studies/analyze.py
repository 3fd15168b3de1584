"""`fermentd analyze`."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli.options import ConfigArgument, Loop, assignments
from controller_service.cli.terminal import check_spared, check_writable, progress_bar


def analyze(
    source: ConfigArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Save a picture: .png, .svg or .pdf.")] = None,
    scanned: Annotated[
        str | None, typer.Option("--scan", metavar="NAME=LOW:HIGH", help="Vary a parameter, input, set point or gain.")
    ] = None,
    open_loop: Annotated[
        bool, typer.Option("--open-loop", help="Hold the inputs instead of applying the law.")
    ] = False,
    initial: Annotated[list[str] | None, typer.Option(metavar="STATE=VALUE", help="Set a start value.")] = None,
    held: Annotated[list[str] | None, typer.Option("--input", metavar="NAME=VALUE", help="Hold an input.")] = None,
    loop: Loop = None,
) -> None:
    """Find the equilibria and their stability, and whether a feeding law can lose the culture."""
    from controller_service.analysis.stability import report
    from controller_service.analysis.stability.equilibria import Search
    from controller_service.analysis.stability.feeding_laws.verdict import verdict_of
    from controller_service.analysis.stability.scan import scan
    from controller_service.analysis.stability.setups import setup_of
    from controller_service.analysis.stability.structure import structure_of
    from controller_service.analysis.stability.system import System
    from controller_service.core.key_errors import at_key
    from controller_service.settings.loading import load_config
    from controller_service.studies.simulation.scenario import Scenario

    span = _read_span(scanned) if scanned is not None else None
    if plot:
        from controller_service.analysis.stability.plot import plot_analysis
        from controller_service.studies.simulation.plots import check_plot_path

        check_plot_path(plot)
        check_writable(plot)
        check_spared(plot, source, "the config")
    scenario = Scenario(initial=assignments("--initial", initial), inputs=assignments("--input", held))
    plan, hold = scenario.plan(load_config(source))
    plan = plan.choose_model(loop)
    setup = setup_of(plan, open_loop=open_loop)
    for name, value in hold.items():
        setup = setup.with_value(name, value)
    with at_key("--scan"), progress_bar("Scanning") as progress:
        scanning = scan(setup, *span, progress) if span else None
    system, structure = System(setup), structure_of(setup, plan.actuation.inputs, plan.measurements)
    analysis = report.Analysis(plan.name, system, Search(system).find(system), *structure, verdict_of(setup), scanning)
    typer.echo(json.dumps(report.as_figures(analysis)) if as_json else "\n".join(report.as_lines(analysis)))
    if plot:
        plot_analysis(analysis, plot)


def _read_span(text: str) -> tuple[str, float, float]:
    name, _, span = text.partition("=")
    try:
        low, high = map(float, span.split(":"))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"--scan {text}: write it as NAME=LOW:HIGH, with LOW below HIGH, in the model's units")
    return name.strip(), low, high
