"""`fermentd casy`: prints the concentrations in CASY exports."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from drivers.casy import Measurement

Found = list[tuple[Path, "Measurement"]]


def casy(
    # The reader reports unreadable files itself, so that one of them does not hide the others.
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CASY .raw exports.", readable=False)],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the full size distribution.")] = False,
) -> None:
    """Print the cell concentrations in CASY .raw exports."""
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
