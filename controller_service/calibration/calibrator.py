"""Calibrating the pumps and sensors of a running reactor, for the console and the command line alike."""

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
from controller_service.runtime.safety.pump_test import PumpTest
from controller_service.settings.loading import parse_config
from controller_service.settings.sections.actuation.plan import OutputPlan
from controller_service.settings.sections.calibrations import StoredCalibration, from_stored, write_calibration
from controller_service.settings.sections.measurements import MeasurementPlan
from process_models.equipment.delivery import OutputRole

_PACKAGE = Path(__file__).resolve().parents[1]
_LARGE_CHANGE = 1.5  # of a slope, as a factor
_GASES = (OutputRole.AERATION, OutputRole.GAS)  # as declared; a name is too weak a reason to refuse

Note = Callable[[str, bool], Awaitable[None]]  # is told an output, and whether its pump test is under way


async def _note_nothing(output: str, under_way: bool) -> None:
    pass


class Calibrator:
    """Only the event loop may touch it. A command that is refused raises a ValueError."""

    def __init__(self, reactor: Reactor, spare_folder: Path, note: Note | None = None) -> None:
        """`spare_folder` takes the files of a config that lies among the bundled examples."""
        self.reactor = reactor
        self._note = note or _note_nothing
        self._spare_folder = spare_folder
        self._noting_ends: dict[str, asyncio.Task[None]] = {}

    @cached_property
    def subjects(self) -> dict[str, Subject]:
        """The pumps that can be weighed, and the sensors."""
        plan = self.reactor.plan
        config = parse_config(plan.config_text, plan.name, plan.folder)
        is_example = (plan.folder or Path.cwd()).resolve() == bundled_folder("config").resolve()
        subjects = {}
        for name in (*plan.actuation.outputs, *plan.measurements):
            with suppress(ValueError):
                subject = Subject.of(config, name, None, plan)
                if is_example and not subject.is_in_use:
                    subject = replace(subject, folder=None, path=self._spare_folder / subject.path.name)
                if not (subject.is_pump and plan.actuation.delivery_of(name).roles.get(name) in _GASES):
                    subjects[name] = subject
        return subjects

    def present(self, subject: Subject) -> MeasurementPlan | OutputPlan:
        plan = self.reactor.plan
        return plan.actuation.outputs[subject.name] if subject.is_pump else plan.measurements[subject.name]

    def highest(self, subject: Subject) -> float:
        """Return the highest setting of a pump test, by the calibration that is in use."""
        return subject.bounded_by(self.reactor.plan).highest

    async def start_pump_test(self, subject: Subject, setting: float, seconds: float, user: str) -> PumpTest:
        """It is noted before the pump starts, so that a start after a crash knows that the tube may be in the cup."""
        reactor, station, stops = self.reactor, self.reactor.station, self.reactor.stops
        if not subject.is_pump:
            raise ValueError(f"{subject.name} is a sensor; only a pump can be tested")
        if objection := subject.bounded_by(reactor.plan).objection(setting):
            raise ValueError(objection)
        reactor.require_idle()
        test = PumpTest(station.gate.outputs[subject.name], setting, seconds, user, station.clock, station.run_log)
        reactor.busy = f"a pump test of {subject.name} is being started"
        try:
            await self._note(subject.name, True)
        finally:
            reactor.busy = ""
        try:
            if reactor.stops != stops:
                raise Refused("Stop was pressed meanwhile")
            reactor.require_idle()
            station.gate.start_pump_test(test)
        finally:
            self._noting_ends[subject.name] = asyncio.create_task(self._note_end(subject.name))
        return test

    async def _note_end(self, name: str) -> None:
        if test := self.reactor.station.gate.pump_tests.get(name):
            await test.stopped.wait()
        await self._note(name, False)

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
