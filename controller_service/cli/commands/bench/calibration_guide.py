"""The questions and answers of a calibration."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from controller_service.calibration.standalone import NotStopped, read_mean, run_pump
from controller_service.calibration.targets import Subject
from controller_service.service.exclusive import holding_outputs
from controller_service.service.last_use import LastUse, Mark, only_outputs
from controller_service.service.shutdown import exit_request
from controller_service.settings.sections.calibrations import (
    CalibrationPoint,
    StoredCalibration,
    is_amount,
    write_calibration,
)
from controller_service.studies.simulation.assembly import lone_context
from drivers.contract import DriverError
from drivers.units import parse_quantity

_READINGS = 5
_DONE = "done"


def read_point(text: str, subject: Subject) -> CalibrationPoint:
    raw, separator, value = text.partition("=")
    try:
        if not separator:
            raise ValueError(f"write it as RAW=VALUE, in {subject.raw_unit} and {subject.unit}")
        return CalibrationPoint(raw=_number(raw, subject.raw_unit), value=_number(value, subject.unit))
    except ValueError as error:
        raise ValueError(f"--point {text}: {error}") from error


@contextmanager
def keeping(points: list[CalibrationPoint], asked: bool) -> Iterator[None]:
    """Whatever goes wrong, the work at the bench is not lost."""
    try:
        yield
    except BaseException:
        if points and asked:
            options = " ".join(f"--point {point.raw:.6g}={point.value:.6g}" for point in points)
            typer.echo(f"\nNothing was saved. The points so far: {options}", err=True)
        raise


def ask_pump(
    subject: Subject, sources: Sequence[str], seconds: float, density: float, points: list[CalibrationPoint]
) -> None:
    with holding_outputs([subject.plan]):
        tests = _PumpTests(subject, sources, seconds)
        try:
            _ask_settings(subject, tests, seconds, density, points)
        finally:
            tests.end()


class _PumpTests:
    """From the first test to an orderly end, a mark tells the next service that the tube is in the cup."""

    def __init__(self, subject: Subject, sources: Sequence[str], seconds: float) -> None:
        self._subject, self._seconds = subject, seconds
        self._use = LastUse.of(only_outputs(subject.plan, [subject.name]), sources)
        self._began = self._is_abandoned = False

    def run(self, setting: float) -> float:
        """Return for how long the pump ran."""
        self._began = True
        self._use.keep(Mark.RUNNING, Mark.DIVERTED)
        try:
            ran = asyncio.run(self._run(setting))
        except NotStopped:
            self._is_abandoned = True
            raise
        except RuntimeError:
            self._use.unmark(Mark.RUNNING, [self._subject.name])
            raise
        self._use.unmark(Mark.RUNNING, [self._subject.name])
        return ran

    def end(self) -> None:
        if self._began:
            typer.echo(f"Put the tube of {self._subject.name} back before a run.", err=True)
            if not self._is_abandoned:
                self._use.unmark(Mark.DIVERTED, [self._subject.name])

    async def _run(self, setting: float) -> float:
        plan = self._subject.plan
        with exit_request() as abort:
            try:
                return await run_pump(self._subject, setting, self._seconds, *lone_context(plan), abort)
            finally:
                self._is_abandoned |= abort.is_set()


def _ask_settings(
    subject: Subject, tests: _PumpTests, seconds: float, density: float, points: list[CalibrationPoint]
) -> None:
    typer.echo(f"Take the tube of {subject.name} out of the reactor, fill it with water, and lead it into a cup.")
    typer.echo(f"The pump runs for {seconds:g} s each time. Try three settings that span what a run will need.")
    while (answer := _ask(f"Setting in {subject.raw_unit}, or done", subject.raw_unit, _DONE)) != _DONE:
        assert isinstance(answer, float)
        if problem := subject.objection(answer):
            typer.echo(problem)
        elif typer.confirm(f"Tare the cup. Run the pump at {answer:g} {subject.raw_unit} now?"):
            ran = tests.run(answer)
            grams = _ask("Mass delivered in g", "g")
            assert isinstance(grams, float)
            points.append(subject.weighed(answer, ran, grams, density))
            typer.echo(f"That is {points[-1].value:.4g} {subject.unit}.")


def ask_sensor(subject: Subject, points: list[CalibrationPoint]) -> None:
    truth = "Dry weight" if is_amount(subject.unit) else "True value"
    if is_amount(subject.unit):
        typer.echo(
            "Start with the blank: medium without cells, whose dry weight is 0. Then take three or more samples."
        )
    else:
        typer.echo("Take two or more standards, such as buffers, that span what a run will need.")
    typer.echo(f"If the {truth.lower()}s are not known yet, note the readings and give both later with --point.")
    while (
        raw := _ask(f"Reading in {subject.raw_unit}, read (from the sensor) or done", subject.raw_unit, "read", _DONE)
    ) != _DONE:
        if isinstance(raw, str):
            try:
                raw = asyncio.run(_read(subject))
            except (DriverError, RuntimeError) as error:
                typer.echo(error)
                continue
            typer.echo(f"The sensor reads {raw:.5g} {subject.raw_unit}.")
        value = _ask(f"{truth}{f' in {subject.unit}' if subject.unit else ''}, or skip", subject.unit, "skip")
        if isinstance(value, float):
            points.append(CalibrationPoint(raw=raw, value=value))


def save(subject: Subject, calibration: StoredCalibration) -> None:
    kept, quality, unit = write_calibration(calibration, subject.path), calibration.quality, subject.unit
    typer.echo(f"slope {f'{calibration.slope:.5g} {unit}'.rstrip()} per {subject.raw_unit or 'unit'}")
    for name, value in (("blank", calibration.blank), ("saturation", calibration.saturation)):
        if value:
            typer.echo(f"{name} {value:.5g} {subject.raw_unit}")
    typer.echo(f"R squared {quality.r_squared:.5f}, RMS error {quality.rms_error:.2g} {unit}")
    for warning in subject.warnings(calibration):
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(subject.saved_in_words(kept))


def _number(text: str, unit: str) -> float:
    return parse_quantity(text, unit, bare=True)


def _ask(question: str, unit: str, *words: str) -> float | str:
    """Ask until the answer is one of the words, or a quantity."""
    while (answer := typer.prompt(question).strip()).lower() not in words:
        try:
            return _number(answer, unit)
        except ValueError as error:
            typer.echo(error)
    return str(answer.lower())


async def _read(subject: Subject) -> float:
    return await read_mean(subject.plan, subject.name, _READINGS, *lone_context(subject.plan))
