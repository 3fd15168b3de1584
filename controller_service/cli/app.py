"""The commands, and their exit status: 0 done, 2 bad input, 1 anything else.

Each command imports what it needs when it runs, so that the others, and `--help`, start quickly.
"""

import errno
import gc
import os
import sys
from contextlib import nullcontext
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from controller_service.cli.commands.bench.browse import browse
from controller_service.cli.commands.bench.calibrate import calibrate
from controller_service.cli.commands.bench.rig import rig
from controller_service.cli.commands.control.run import RunCommand, demo, run, safe
from controller_service.cli.commands.control.users import users
from controller_service.cli.commands.records.casy import casy
from controller_service.cli.commands.records.export import backup, export, report
from controller_service.cli.commands.setup.configs import check, examples, init, schema
from controller_service.cli.commands.studies.analyze import analyze
from controller_service.cli.commands.studies.fit import fit
from controller_service.cli.commands.studies.replay import replay
from controller_service.cli.commands.studies.simulate import simulate
from controller_service.cli.commands.studies.study import study
from controller_service.cli.terminal import write_files_as_utf8
from controller_service.service.logs.queued_output import queued_output

_MOVING_OUTPUTS = ("run", "demo", "safe", "calibrate", "rig")  # the commands that must never wait for their terminal
_PASSING = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EBUSY)
_LONGEST_SUMMARY = 200  # characters, so that a first sentence is wrapped and not cut off

_GROUPS = {  # one for each folder of commands/
    "Setup": (examples, init, check, schema),
    "Control": (demo, run, safe),
    "Bench": (browse, calibrate, rig),
    "Records": (export, report, casy, backup),
    "Studies": (simulate, analyze, study, fit, replay),
}


class _GroupedHelp(TyperGroup):
    """Typer itself shows groups only when Rich draws the help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for group in _GROUPS:
            rows = [
                (name.ljust(width), command.get_short_help_str(_LONGEST_SUMMARY))
                for name, command in self.commands.items()
                if getattr(command, "rich_help_panel", None) == group
            ]
            with formatter.section(group):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_GroupedHelp, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for group, commands in _GROUPS.items():
    for command in commands:
        app.command(cls=RunCommand if command is run else None, rich_help_panel=group)(command)
app.add_typer(users, name="users", rich_help_panel="Control")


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
    write_files_as_utf8()
    words = sys.argv[1:] if arguments is None else arguments
    if words[:1] == ["simulate"]:  # it makes few cycles of references, and has no deadline that a pause could miss
        gc.set_threshold(50_000)
    with queued_output() if words and words[0] in _MOVING_OUTPUTS else nullcontext():
        try:
            app(arguments, prog_name="fermentd")
        except Exception as error:
            if os.environ.get("FERMENTD_TRACEBACK"):
                raise
            for line in (str(error) or type(error).__name__).splitlines():
                typer.echo(f"Error: {line}", err=True)
            sys.exit(2 if isinstance(error, ValueError) and not _may_pass(error) else 1)


def _may_pass(error: BaseException | None) -> bool:
    """Return whether it comes from a trouble of the PC. systemd tries again after status 1, and never after 2."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _PASSING:
            return True
        error = error.__cause__
    return False
