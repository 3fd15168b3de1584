"""`fermentd replay`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller_service.cli.terminal import check_spared, check_writable, progress_bar, text_output

if TYPE_CHECKING:
    from controller_service.analysis.tables import Table
    from process_models.symbolic import Array

_TIME_HELP = "The column of times. UNIT is s, min or h; without it the column holds timestamps."


def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log of optical density, as a text table.")],
    time: Annotated[str, typer.Option(metavar="COLUMN[:UNIT]", help=_TIME_HELP)],
    od: Annotated[str, typer.Option(metavar="COLUMN", help="The column of optical density.")],
    csv: Annotated[Path, typer.Option(metavar="OUT", help="Where to write one row for each row of the log.")],
    dilution: Annotated[str, typer.Option(metavar="COLUMN_OR_VALUE", help="The dilution rate, in 1/h.")] = "0",
    blank: Annotated[float, typer.Option(metavar="X", help="The reading with no cells; it is subtracted.")] = 0.0,
    plot: Annotated[Path | None, typer.Option(metavar="F", help="Save a picture: .png, .svg or .pdf.")] = None,
) -> None:
    """Estimate the growth rate from a log of optical density, as the service would have while it was written."""
    from controller_service.analysis.replay.replaying import replay_log
    from controller_service.analysis.tables import read_table

    if not math.isfinite(blank):
        raise ValueError("--blank must be a finite number")
    _check_outputs(file, csv, plot)
    table = read_table(file)
    time_h, readings = table.hours(time), table.numbers(od) - blank
    rates = _dilution_rates(table, file, dilution, time_h)
    for note in table.notes:
        typer.echo(f"Note: {note}", err=True)
    if ((readings > 0) & (time_h >= 0)).sum() < 2:
        raise ValueError(
            f"{file}: '{od}' has fewer than two readings above the blank, {blank:g}; check --od and --blank"
        )
    with progress_bar("Replaying") as progress:
        result = replay_log(time_h, readings, rates, progress)
    with text_output(csv) as output:
        output.writelines(result.csv_lines())
    if plot:
        from controller_service.analysis.replay.plot import plot_replay

        plot_replay(result, file.name, plot)
    typer.echo(
        f"{len(time_h)} rows over {time_h[time_h >= 0].max():.2f} h, {result.rejected.sum():.0f} rejected: {csv}"
    )


def _check_outputs(file: Path, csv: Path, plot: Path | None) -> None:
    for path in filter(None, (csv, plot)):
        check_writable(path)
        check_spared(path, file, "the log")
    if plot:
        from controller_service.studies.simulation.plots import check_plot_path

        check_plot_path(plot)
        check_spared(plot, csv, "the CSV")


def _dilution_rates(table: "Table", file: Path, dilution: str, time_h: "Array") -> "Array":
    import numpy as np

    from drivers.units import UnitError, conversion, parse_quantity

    try:
        if dilution in table or dilution[:1] not in "0123456789.,+-":
            rates = table.numbers(dilution) * conversion(table.unit(dilution) or "1/h", "1/h")[0]
        else:
            rates = np.full(len(time_h), parse_quantity(dilution, "1/h", bare=True))
    except UnitError as error:
        raise ValueError(
            f"--dilution {dilution}: {error}; it must be the flow divided by the volume, in 1/h"
        ) from error
    if np.isnan(rates).all():
        raise ValueError(f"{file}: the column '{dilution}' is empty; give --dilution another column, or a value")
    if (rates < 0).any():
        row = int(np.argmax(rates < 0))
        raise ValueError(
            f"--dilution {dilution}: the rate is {rates[row]:g} 1/h at {time_h[row]:g} h; it cannot be negative"
        )
    return rates
