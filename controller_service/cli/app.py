"""The commands, and their exit status: 0 done, 2 bad input, 1 anything else.

Each command imports what it needs when it runs, so that the others, and `--help`, start quickly.
"""

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from controller_service.cli.analyze import analyze
from controller_service.cli.backup import backup
from controller_service.cli.browse import browse
from controller_service.cli.calibrate import calibrate
from controller_service.cli.casy import casy
from controller_service.cli.configs import check, examples, init
from controller_service.cli.export import export, report
from controller_service.cli.fit import fit
from controller_service.cli.replay import replay
from controller_service.cli.rig import rig
from controller_service.cli.run import demo, run
from controller_service.cli.safe import safe
from controller_service.cli.schema import schema
from controller_service.cli.simulate import simulate
from controller_service.cli.study import study
from controller_service.cli.users import users

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

for command in (
    demo,
    run,
    simulate,
    rig,
    examples,
    init,
    check,
    schema,
    browse,
    calibrate,
    safe,
    export,
    report,
    casy,
    replay,
    study,
    fit,
    analyze,
):
    app.command()(command)
app.command()(backup)
app.add_typer(users, name="users")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fermentd {version('fermentd')}")
        raise typer.Exit


@app.callback()
def _about(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Model-based control, estimation and recording for lab bioreactors. Try: fermentd demo"""


def main(arguments: list[str] | None = None) -> None:
    """Set FERMENTD_TRACEBACK to see where an error came from."""
    # Matrices here are small. On a busy PC, threads that wait for each other made a 5 ms update take 300 ms.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(arguments, prog_name="fermentd")
    except Exception as error:
        if os.environ.get("FERMENTD_TRACEBACK"):
            raise
        for line in (str(error) or type(error).__name__).splitlines():
            typer.echo(f"Error: {line}", err=True)
        sys.exit(2 if isinstance(error, ValueError) else 1)
