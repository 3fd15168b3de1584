"""Calibrating the pumps and sensors of a reactor that is being served."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

from controller_service.calibration.targets import Subject
from controller_service.core.background import in_daemon_thread
from controller_service.core.bundled_files import bundled_folder
from controller_service.core.failures import Refused
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.safety.pump_test import PumpTrial
from controller_service.settings.loading import parse_config
from controller_service.settings.plan import MeasurementPlan
from controller_service.settings.sections.actuation.calibration_file import StoredCalibration, write_calibration
from controller_service.settings.sections.actuation.calibrations import from_stored
from controller_service.settings.sections.actuation.plan import OutputPlan
from process_models.equipment.delivery import GasBlend

_PACKAGE = Path(__file__).resolve().parents[1]
_LARGE_CHANGE = 1.5  # of a slope, as a factor


async def _note_nothing(output: str, under_way: bool) -> None:
    pass


class Calibrator:
    """Only the event loop may touch it. A command that is refused raises a ValueError."""

    def __init__(self, reactor: Reactor, spare_folder: Path) -> None:
        """`spare_folder` takes the files of a config that lies among the bundled examples."""
        self.reactor = reactor
        self.note_pump_test: Callable[[str, bool], Awaitable[None]] = _note_nothing  # an output, and if it is under way
        self._spare_folder = spare_folder
        self._noting_ends: dict[str, asyncio.Task[None]] = {}

    @cached_property
    def subjects(self) -> dict[str, Subject]:
        """The pumps that can be weighed, and the sensors that a config may give a calibration."""
        plan = self.reactor.plan
        config = parse_config(plan.config_text, plan.name, plan.folder)
        gases = {name for each in plan.actuation.deliveries if isinstance(each, GasBlend) for name in each.outputs}
        modelled = {variable.name for variable in plan.model.observables}
        is_example = (plan.folder or Path.cwd()).resolve() == bundled_folder("config").resolve()
        subjects = {}
        for name in (*plan.actuation.outputs, *(each for each in plan.measurements if each in modelled)):
            with suppress(ValueError):
                subject = Subject.of(config, name, None, plan)
                if is_example and not subject.is_in_use:
                    subject = replace(subject, folder=None, path=self._spare_folder / subject.path.name)
                if name not in gases:
                    subjects[name] = subject
        return subjects

    def present(self, subject: Subject) -> MeasurementPlan | OutputPlan:
        plan = self.reactor.plan
        return plan.actuation.outputs[subject.name] if subject.is_pump else plan.measurements[subject.name]

    def highest(self, subject: Subject) -> float:
        """Return the highest setting of a pump's trial, by the calibration that is in use."""
        most = self.reactor.station.gate.highest[subject.name]
        return min(subject.highest, self.present(subject).calibration.to_raw(most))

    def start_trial(self, subject: Subject, setting: float, seconds: float, user: str) -> None:
        trial = self._prepare_trial(subject, setting, seconds, user)
        self.reactor.station.gate.start_trial(trial)

    async def start_noted_trial(self, subject: Subject, setting: float, seconds: float, user: str) -> None:
        """Note it before the pump starts, so that a start after a crash knows that the tube may be in the cup."""
        reactor, stops = self.reactor, self.reactor.stops
        self._prepare_trial(subject, setting, seconds, user)
        reactor.busy = f"a trial of {subject.name} is being started"
        try:
            await self.note_pump_test(subject.name, True)
        finally:
            reactor.busy = ""
        try:
            if reactor.stops != stops:
                raise Refused("Stop was pressed meanwhile")
            self.start_trial(subject, setting, seconds, user)
        finally:
            self._noting_ends[subject.name] = asyncio.create_task(self._note_end(subject.name))

    def _prepare_trial(self, subject: Subject, setting: float, seconds: float, user: str) -> PumpTrial:
        if not subject.is_pump:
            raise ValueError(f"{subject.name} is a sensor; only a pump has trials")
        if objection := replace(subject, highest=self.highest(subject)).objection(setting):
            raise ValueError(objection)
        self.reactor.require_idle()
        station = self.reactor.station
        return PumpTrial(station.gate.outputs[subject.name], setting, seconds, user, station.clock, station.run_log)

    async def _note_end(self, name: str) -> None:
        if trial := self.reactor.station.gate.trials.get(name):
            await trial.stopped.wait()
        await self.note_pump_test(name, False)

    def warnings(self, subject: Subject, calibration: StoredCalibration) -> list[str]:
        warnings = subject.warnings(calibration)
        factor = calibration.slope / vars(self.present(subject).calibration)["slope"]
        if not 1 / _LARGE_CHANGE < factor < _LARGE_CHANGE:
            warnings.append(f"the slope is {factor:.3g} times the one in use; check the points and their units")
        return warnings

    async def save(self, subject: Subject, calibration: StoredCalibration, user: str) -> str:
        """Store it, and use it at once if the config names its file. Return what was done, in words."""
        self.reactor.require_idle()
        if subject.path.resolve().is_relative_to(_PACKAGE):
            raise Refused(f"{subject.path} is inside the installed program; name another file in the config")
        self.reactor.busy = f"the calibration of {subject.name} is being saved"
        try:
            kept = await in_daemon_thread(partial(write_calibration, calibration, subject.path), "calibration")
        except OSError as error:
            fix = "let the service write there, or name another file in the config"
            raise Refused(f"{subject.path} cannot be written: {error.strerror}; {fix}") from error
        finally:
            self.reactor.busy = ""
        for each in self.subjects.values():  # pumps of one kind may share a file
            if each.is_in_use and each.path == subject.path:
                self._use(each, calibration)
        message = f"Saved a calibration of {subject.name} as {subject.path.name}, which is "
        message += "now in use" if subject.is_in_use else "not named in the config"
        details = {"file": subject.path.name, "in_use": subject.is_in_use, **calibration.model_dump(mode="json")}
        self.reactor.station.run_log.event("calibration", user, message, **details)
        return subject.saved_in_words(kept) + ("\nIt is in use from now on." if subject.is_in_use else "")

    def _use(self, subject: Subject, calibration: StoredCalibration) -> None:
        plan, station, name = self.reactor.plan, self.reactor.station, subject.name
        curve, record = from_stored(calibration, subject.path, subject.raw_unit, subject.unit)
        if subject.is_pump:
            output = replace(plan.actuation.outputs[name], calibration=curve, stored_calibration=record)
            station.gate.outputs[name].plan = output
            actuation = replace(plan.actuation, outputs={**plan.actuation.outputs, name: output})
            self.reactor.plan = replace(plan, actuation=actuation)
        else:
            measurement = replace(plan.measurements[name], calibration=curve, stored_calibration=record)
            station.sensors[name].recalibrate(measurement)
            self.reactor.plan = replace(plan, measurements={**plan.measurements, name: measurement})
