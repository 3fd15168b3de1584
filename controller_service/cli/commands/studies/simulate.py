"""`fermentd simulate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli.options import ConfigArgument, assignments, positive
from controller_service.cli.terminal import check_spared, check_writable, progress_bar, text_output


def _repeated(metavar: str, text: str, *names: str) -> object:
    return typer.Option(*names, metavar=f"{metavar}=VALUE", help=f"{text} May be repeated.")


def simulate(
    source: ConfigArgument,
    hours: Annotated[float | None, typer.Option(callback=positive, help="How long to run.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the sensors' noise.")] = None,
    no_noise: Annotated[bool, typer.Option("--no-noise", help="Make the sensors exact.")] = False,
    csv: Annotated[Path | None, typer.Option(help="Write one row per control period.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Save a picture: .png, .svg or .pdf.")] = None,
    database: Annotated[str | None, typer.Option(metavar="URL", help="Also record the run in a historian.")] = None,
    plant: Annotated[list[str] | None, _repeated("NAME", "Change a parameter of the plant only.")] = None,
    initial: Annotated[list[str] | None, _repeated("STATE", "Set a start value.")] = None,
    held: Annotated[
        list[str] | None, _repeated("NAME", "Hold an input fixed, with its loop in manual mode.", "--input")
    ] = None,
) -> None:
    """Run a reactor on the simulator and a virtual clock, and print a summary. No device is touched."""
    from controller_service.settings.loading import load_config
    from controller_service.studies.simulation import running as simulation
    from controller_service.studies.simulation.scenario import Scenario
    from controller_service.studies.simulation.summary import recipe_problem, summarise

    config = load_config(source)
    changes = assignments("--plant", plant), assignments("--initial", initial), assignments("--input", held)
    scenario = Scenario(hours, seed, not no_noise, *changes)
    plan, _ = scenario.plan(config)
    outputs = [path for path in (csv, plot) if path]
    for path in outputs:
        check_writable(path)
        check_spared(path, source, "the config")
    if plot:
        from controller_service.studies.simulation.plots import check_plot_path, plot_trace

        check_plot_path(plot)
        check_spared(plot, csv, "the CSV")
    with ExitStack() as stack:
        recorder = None
        if database is not None:
            from controller_service.historian.database import file_of, open_database
            from controller_service.historian.writing.recorder import Recorder

            engine = stack.enter_context(open_database(database))
            for path in outputs:
                check_spared(path, file_of(engine), "the database")
            recorder = stack.enter_context(Recorder(engine))
        trace = simulation.simulate(config, scenario, recorder, stack.enter_context(progress_bar("Simulating")))
    if csv:
        with text_output(csv) as file:
            trace.write_csv(file)
    if plot:
        plot_trace(trace, plan, plot)
    typer.echo("\n".join(summarise(trace, plan)))
    if recorder and (recorder.waiting or recorder.dropped):
        raise RuntimeError(f"the run was not stored whole: {recorder.problem}")
    if recorder:
        typer.echo(f"Stored as the run {trace.run}")
    if plan.simulation.ends_with_recipe and (problem := recipe_problem(trace)):
        raise RuntimeError(problem)
