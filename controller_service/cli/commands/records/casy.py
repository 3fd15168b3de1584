"""`fermentd casy`: prints the concentrations in CASY exports, or imports them into a run."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller_service.cli.options import DEFAULT_DATABASE, Database

if TYPE_CHECKING:
    from drivers.casy import Measurement

Found = list[tuple[Path, "Measurement"]]


_IMPORT_ONLY = ("database", "sampled_at", "extra_dilution", "blank", "debris_cutoff_um", "withdraw")


def casy(
    context: typer.Context,
    # The reader reports unreadable files itself, so that one of them does not hide the others.
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="CASY .raw or .TXT exports.", readable=False)
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON; without --run, with the distribution.")] = False,
    run: Annotated[
        str | None, typer.Option(help="Import the files, as replicates, into this run: a number, a name or 'latest'.")
    ] = None,
    database: Database = DEFAULT_DATABASE,
    sampled_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the sample was drawn, such as 2025-07-03T14:10+02:00.")
    ] = None,
    extra_dilution: Annotated[float, typer.Option(help="A factor on top of the dilution in the files.")] = 1.0,
    blank: Annotated[Path | None, typer.Option(help="An export to subtract.", readable=False)] = None,
    debris_cutoff_um: Annotated[float, typer.Option(help="Leave out particles below this diameter.")] = 0.0,
    withdraw: Annotated[
        int | None, typer.Option(metavar="COUNT", min=1, max=2**31 - 1, help="Mark this count of the run as wrong.")
    ] = None,
) -> None:
    """Print the cell concentrations in CASY exports, or import them into a run."""
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if run is None and option.name in _IMPORT_ONLY and source and source.name == "COMMANDLINE":
            raise ValueError(f"{option.opts[0]} applies to a run; add --run")
    if bool(files) == (withdraw is not None):
        raise ValueError("--withdraw takes no FILE" if files else "name at least one FILE")
    if run is None:
        _print_files(files or [], as_json)
        return
    from controller_service.cli.commands.records.casy_import import import_into_run, read_sample, withdraw_from_run

    if withdraw is None:
        sample = read_sample(files or [], sampled_at, extra_dilution, blank, debris_cutoff_um)
        import_into_run(database, run, sample, as_json)
    else:
        withdraw_from_run(database, run, withdraw, as_json)


def _print_files(files: list[Path], as_json: bool) -> None:
    found = _read_all(files)
    if as_json:
        typer.echo(json.dumps([_as_object(file, measurement) for file, measurement in found]))
    else:
        _print_table(found)
    for file, measurement in found:
        for warning in measurement.warnings:
            typer.echo(f"Warning: {file}, measurement {measurement.name!r}: {warning}", err=True)


def _read_all(files: list[Path]) -> Found:
    """Report every bad file, then exit: a partial list could be mistaken for the whole."""
    from drivers.casy import CasyError, read_casy

    found: Found = []
    failed = False
    for file in files:
        try:
            found += [(file, measurement) for measurement in read_casy(file)]
        except CasyError as error:
            typer.echo(f"Error: {error}", err=True)
            failed = True
    if failed:
        raise typer.Exit(2)
    return found


def _as_object(file: Path, measurement: "Measurement") -> dict[str, object]:
    return {
        "file": str(file),
        "name": measurement.name,
        "time": measurement.time.isoformat(),
        "cells_per_ml": measurement.cells_per_ml,
        "ranges": [
            {"name": span.name, "cells_per_ml": measurement.cells_per_ml_in(span)} for span in measurement.ranges
        ],
        "warnings": measurement.warnings,
        "diameters_um": measurement.diameters_um,
        "cells_per_ml_by_channel": measurement.cells_per_ml_by_channel,
    }


def _print_table(found: Found) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    console = Console()
    columns = [Column(title, overflow="fold") for title in ("File", "Name", "Time", "Range")]
    total = Column("Cells/mL", justify="right", no_wrap=True)
    table = Table(*columns, total, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for file, measurement in found:
        for cells in _table_rows(file, measurement):
            table.add_row(*(Text(_printable(cell, console.encoding)) for cell in cells))
    console.print(table)


def _table_rows(file: Path, measurement: "Measurement") -> list[tuple[str, ...]]:
    time = measurement.time.isoformat(" ")
    return [
        (file.name, measurement.name, time, "all sizes", f"{measurement.cells_per_ml:.4e}"),
        *(("", "", "", span.name, f"{measurement.cells_per_ml_in(span):.4e}") for span in measurement.ranges),
    ]


def _printable(text: str, encoding: str) -> str:
    """Keep control codes from the terminal, and survive a Windows code page that lacks a letter."""
    visible = "".join(letter if letter.isprintable() else " " for letter in text)
    return visible.encode(encoding, "backslashreplace").decode(encoding)
