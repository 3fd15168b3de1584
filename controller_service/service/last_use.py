"""What a config was last run with, and what that left behind, kept where it is found from any folder.

Each use is a folder: `use.json`, copies of the device profiles, and marks. A mark is an empty file, so that it can be
set and removed on a full disk.
"""

import logging
import os
import shutil
import stat
import sys
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from pydantic import BaseModel

from controller_service.service.exclusive import digest, places
from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.tables import ReactorFile
from controller_service.settings.toml_text import blame, read_tables
from drivers.common.paths import paths_from, resolve_path
from process_models.equipment.calibration import Linear

FOLDER_VARIABLE = "FERMENTD_LAST_USE"
_FORGOTTEN_AFTER = 30 * 86400  # s, once its folders are gone

log = logging.getLogger(__name__)


class Mark(StrEnum):
    RUNNING = "running"  # an output's safe value has not been confirmed since
    DIVERTED = "in-cup"  # a pump test has begun, and did not end in order
    LATEST = "latest"  # the outputs have not been put to work from another state folder since


class _Record(BaseModel):
    reactor: str
    sources: list[str]
    folder: Path  # that the config's paths count from
    state: Path | None  # None for `fermentd calibrate`
    database: str  # without any password
    began: float  # UTC
    config_text: str
    places: dict[str, str]  # by output
    safe: dict[str, float]  # by output, but for those that are kept
    calibrations: dict[str, tuple[float, float]]  # slope and blank, by output
    units: dict[str, str] = {}  # by calibrated measurement, since the file that says so may get lost


@dataclass(frozen=True)
class LastUse:
    path: Path
    record: _Record

    @classmethod
    def of(cls, plan: ReactorPlan, sources: Iterable[str], state: Path | None = None, database: str = "") -> Self:
        """Describe a use that begins now. Nothing is written yet."""
        curves = {name: vars(output.calibration) for name, output in plan.actuation.outputs.items()}
        record = _Record(
            reactor=plan.name,
            sources=sorted(_spellings(sources)),
            folder=plan.folder or Path.cwd(),
            state=state and state.resolve(),
            database=database,
            began=time.time(),
            config_text=plan.config_text,
            places=places(plan),
            safe={name: output.safe for name, output in plan.actuation.outputs.items() if not output.is_kept},
            calibrations={name: (curve["slope"], curve["blank"]) for name, curve in curves.items()},
            units={name: each.unit for name, each in plan.measurements.items() if each.raw_name},
        )
        return cls(_home() / digest((record.sources, record.state, sorted(record.places.items()))), record)

    def keep(self, *marks: Mark) -> None:
        """Write it, with these marks on every output. A failure is logged, and keeps nothing from starting."""
        try:
            _home().mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_private(_home()):
                raise PermissionError(0, "others may write there")
            self.path.mkdir(exist_ok=True)
            for mark in marks:
                self.mark(mark, self.record.places)
            for copy, original in self._profiles(read_tables(self.record.config_text)):
                _write(copy, original.read_bytes())
            _write(self.path / "use.json", self.record.model_dump_json(indent=2).encode())
        except (OSError, ValueError) as error:
            log.warning(
                "%s: no copy of the config can be kept in %s (%s), so `fermentd safe` will need the file as it is now",
                self.record.reactor,
                _home(),
                error,
            )

    def refresh(self) -> None:
        """Keep it from those who clean away old files."""
        with suppress(OSError):
            for path in (self.path, *self.path.iterdir()):
                os.utime(path)

    def mark(self, mark: Mark, outputs: Iterable[str]) -> None:
        with suppress(OSError):  # `keep` has warned
            for name in outputs:
                _write(self._mark_file(mark, name), b"")

    def unmark(self, mark: Mark, outputs: Iterable[str]) -> None:
        for name in outputs:
            with suppress(OSError):
                self._mark_file(mark, name).unlink()

    def marked(self, mark: Mark) -> list[str]:
        return [name for name in self.record.places if self._mark_file(mark, name).exists()]

    def is_from(self, sources: Iterable[str]) -> bool:
        return not _spellings(sources).isdisjoint(self.record.sources)

    def outputs_at(self, wanted: Collection[str]) -> list[str]:
        """Return its outputs that are at any of these places."""
        return [name for name, place in self.record.places.items() if place in wanted]

    def is_copy_of(self, plan: ReactorPlan) -> bool:
        with suppress(OSError):
            return plan.config_text == self.record.config_text and all(
                copy.read_bytes() == original.read_bytes()
                for copy, original in self._profiles(read_tables(plan.config_text))
            )
        return False

    def plan(self) -> ReactorPlan:
        """Return a plan that is good for writing its outputs' safe values. Raises ConfigError."""
        record, source = self.record, str(self.path / "use.json")
        with blame(source), paths_from(record.folder):
            tables = read_tables(record.config_text)
            for name, key, _ in list(_profile_keys(tables)):
                if (copy := self._copy_of(name, key)).exists():
                    tables["devices"][name][key] = str(copy)
            for name, unit in record.units.items():
                tables["measurements"][name]["calibration"]["unit"] = unit
            file = ReactorFile.model_validate(tables)
        plan = Config(source, record.config_text, file, record.folder).plan(uncalibrated=True)
        outputs = {
            name: replace(plan.actuation.outputs[name], calibration=Linear(*curve))
            for name, curve in record.calibrations.items()
        }
        plan = only_outputs(replace(plan, actuation=replace(plan.actuation, outputs=outputs)), outputs)
        record.places.update(places(plan))  # a serial adapter's link may lead to another port by now
        return plan

    def forget_if_spent(self, successors: Sequence["LastUse"]) -> None:
        record = self.record
        has_state = record.state is not None and os.path.isdir(record.state)  # noqa: PTH112  # it never raises
        if self.marked(Mark.RUNNING) or self.marked(Mark.DIVERTED):
            is_old = time.time() - record.began > _FORGOTTEN_AFTER
            is_spent = is_old and not has_state and not os.path.isdir(record.folder)  # noqa: PTH112
        else:
            is_spent = not has_state or any(self.has_state_of(each) for each in successors)
        if is_spent:
            shutil.rmtree(self.path, ignore_errors=True)

    def has_state_of(self, other: "LastUse") -> bool:
        return (self.record.state, self.record.reactor) == (other.record.state, other.record.reactor)

    def _mark_file(self, mark: Mark, output: str) -> Path:
        return self.path / f"{quote(output, safe='')}.{mark}"

    def _copy_of(self, device: str, key: str) -> Path:
        return self.path / f"{digest((device, key))}.toml"

    def _profiles(self, tables: dict[str, Any]) -> list[tuple[Path, Path]]:
        with paths_from(self.record.folder):
            named = [(self._copy_of(name, key), resolve_path(value)) for name, key, value in _profile_keys(tables)]
        return [(copy, original) for copy, original in named if original.is_file()]


def last_uses() -> list[LastUse]:
    """Return this user's, the newest first."""
    uses = []
    with suppress(OSError):
        for path in _home().iterdir() if _is_private(_home()) else ():
            with suppress(OSError, ValueError):
                uses.append(LastUse(path, _Record.model_validate_json((path / "use.json").read_bytes())))
    return sorted(uses, key=lambda each: -each.record.began)


def only_outputs(plan: ReactorPlan, names: Collection[str]) -> ReactorPlan:
    """Return the plan with these outputs and their devices, and no measurements."""
    outputs = {name: output for name, output in plan.actuation.outputs.items() if name in names}
    devices = {
        name: replace(device, channels=channels)
        for name, device in plan.devices.items()
        if (channels := [output.channel for output in outputs.values() if output.device == name])
    }
    return replace(plan, devices=devices, measurements={}, actuation=replace(plan.actuation, outputs=outputs))


def _profile_keys(tables: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Yield the device, key and value of what may name a profile. Keys and passwords are never copied."""
    for name, device in tables.get("devices", {}).items():
        for key, value in device.items():
            if isinstance(value, str) and (key == "profile" or value.endswith(".toml")):
                yield name, key, value


def _spellings(sources: Iterable[str]) -> set[str]:
    return {os.path.normcase(spell(source)) for source in sources for spell in (os.path.abspath, os.path.realpath)}


def _home() -> Path:
    """Not the home folder: a service's user may have none, and `sudo` and cron change it."""
    if named := os.environ.get(FOLDER_VARIABLE):
        return Path(named).absolute()
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "fermentd"
    return Path(f"/var/tmp/fermentd-{os.geteuid()}")


def _is_private(folder: Path) -> bool:
    """What lies there decides which devices are written to."""
    if sys.platform == "win32":
        return True
    status = folder.lstat()
    return status.st_uid == os.geteuid() and not status.st_mode & stat.S_IWOTH


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{path.name}.draft")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
