"""`fermentd calibrate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli.options import ConfigArgument, positive


class _Form(StrEnum):
    AUTO = "auto"
    LINEAR = "linear"
    SATURATING = "saturating"


def calibrate(
    source: ConfigArgument,
    signal: Annotated[str, typer.Argument(help="A pump's output, or a measurement such as biomass.")],
    point: Annotated[
        list[str] | None,
        typer.Option(metavar="RAW=VALUE", help="A point that is already measured. With any, nothing is asked or run."),
    ] = None,
    seconds: Annotated[float, typer.Option(callback=positive, max=3600, help="How long a pump runs each time.")] = 60,
    density: Annotated[float, typer.Option(callback=positive, help="Of what the pump delivers, in g/mL.")] = 0.998,
    form: Annotated[_Form, typer.Option(help="A sensor's curve. auto bends only if the points show it.")] = _Form.AUTO,
    output: Annotated[Path | None, typer.Option(help="By default, the file that the config names.")] = None,
) -> None:
    """Calibrate a pump by weighing what it delivers, or a probe against true values. Stop the service first."""
    from controller_service.calibration.fits import Form
    from controller_service.calibration.targets import Subject
    from controller_service.cli.commands.bench import calibration_guide as guide
    from controller_service.settings.loading import load_config

    config = load_config(source)
    subject = Subject.of(config, signal, output)
    if not (subject.is_pump or subject.is_modelled or config.file.measurements[signal].calibration):
        typer.echo(
            f"The true values are taken in {subject.unit or 'plain numbers'}, like the readings. For another unit, "
            f'first give measurements.{signal} a calibration = {{ file = "{signal}.json", raw = "{subject.raw_name}", '
            'unit = "…" }.',
            err=True,
        )
    points = [guide.read_point(text, subject) for text in point or ()]
    with guide.keeping(points, asked=not points):
        if not points and subject.is_pump:
            guide.ask_pump(subject.for_pump_tests(config), [source, config.source], seconds, density, points)
        elif not points:
            guide.ask_sensor(subject, points)
        guide.save(subject, subject.fit(points, Form(form)))
