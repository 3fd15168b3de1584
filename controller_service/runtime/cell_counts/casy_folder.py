"""One look at the folder into which a CASY counter exports. Everything here may block."""

import logging
from dataclasses import dataclass
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from pathlib import Path
from stat import S_ISREG

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from controller_service.historian.cells import as_datetime
from controller_service.historian.database import cause
from controller_service.historian.samples.count_store import AlreadyImported, describe, import_count
from controller_service.runtime.run_log import Run
from controller_service.settings.sections.casy import CasyTable
from drivers.casy import CasyError, Measurement
from drivers.casy.reader import read_export
from drivers.casy.sample import Export, count_sample, printable

USER = "watched folder"
_SUFFIXES = (".raw", ".txt", ".csy", ".crf")  # the binary ones, so that the operator hears why they give no count
_PATIENCE = 6  # looks at an unchanged file before it is called bad, since its writer may only have paused
_UNKNOWN = (0, 2**63)  # taken for a new file, so that reading it gives the cause

log = logging.getLogger(__name__)


@dataclass
class _Seen:
    version: tuple[int, int]  # size and modification time
    looks: int = 0  # since it last changed
    settled: bool = False  # nothing more can come of this version
    problem: str = ""


class CasyFolder:
    """Imports each file once it has stopped changing. It never writes to the folder."""

    def __init__(self, settings: CasyTable, engine: Engine) -> None:
        self._settings = settings
        self._engine = engine
        self._run: Run | None = None
        self._seen: dict[Path, _Seen] = {}

    def look(self, run: Run | None, now: datetime) -> dict[str, str]:
        """Return what is wrong, by file name. Raises OSError if the folder cannot be listed."""
        versions = self._versions()
        known = self._seen if run == self._run else {}
        self._run, self._seen = run, {}
        for path, version in versions.items():
            if run is None or version[1] < run.started_ms * 1_000_000:
                continue
            seen = self._seen[path] = (
                known[path] if path in known and known[path].version == version else _Seen(version)
            )
            if seen.looks and not seen.settled:
                self._try(path, seen, run, now)
            seen.looks += 1
        bad = {path.name: seen.problem for path, seen in self._seen.items() if seen.problem and seen.looks > _PATIENCE}
        return {printable(name): printable(problem) for name, problem in bad.items()}

    def _versions(self) -> dict[Path, tuple[int, int]]:
        versions = {}
        for path in sorted(filter(self._is_wanted, self._settings.folder.iterdir())):
            try:
                if S_ISREG((status := path.stat()).st_mode):
                    versions[path] = (status.st_size, status.st_mtime_ns)
            except OSError:
                versions[path] = _UNKNOWN
        return versions

    def _is_wanted(self, path: Path) -> bool:
        name = path.name.lower()
        is_export = name.endswith(_SUFFIXES) and not name.startswith((".", "~"))
        return is_export and fnmatchcase(name, self._settings.pattern.lower()) and path != self._settings.blank

    def _try(self, path: Path, seen: _Seen, run: Run, now: datetime) -> None:
        """A lock, a clock that is ahead and a busy database may all pass, so only bad content is final."""
        try:
            content = read_export(path)
            try:
                export = Export.parse(path.name, content)
            except CasyError:
                seen.settled = seen.looks >= _PATIENCE  # a share may report the final size before the bytes are there
                raise
            self._import(export, run, now)
            seen.settled, seen.problem = True, ""
        except SQLAlchemyError as error:
            seen.problem = f"the historian cannot write: {cause(error)}"
        except (ValueError, OverflowError) as error:
            seen.problem = str(error).removeprefix(path.name).removeprefix(str(path)).lstrip(":, ")

    def _import(self, export: Export, run: Run, now: datetime) -> None:
        settings, started = self._settings, as_datetime(run.started_ms)
        measured_at = min(map(self._measured_at, export.measurements))
        if measured_at < started:
            log.info("%s was measured before the run %s, and is left alone", export.name, run.name)
            return
        sample = count_sample(
            [export],
            max(started, measured_at - timedelta(seconds=settings.delay)),
            extra_dilution=settings.extra_dilution,
            blank=Export.read(settings.blank) if settings.blank else None,
            debris_cutoff_um=settings.debris_cutoff,
        )
        try:
            entry, is_new = import_count(self._engine, run.name, sample, USER, now, again=False)
        except AlreadyImported as error:
            if error.in_part:  # its other measurements must not go missing unnoticed
                raise
        else:
            if is_new:
                log.info("%s: Imported %s, from %s (%s)", run.name, describe(entry), export.name, USER)

    def _measured_at(self, measurement: Measurement) -> datetime:
        if not measurement.has_time_of_day:
            raise ValueError("it gives no time of day; upload it with its sampling time, and move it out of the folder")
        if not (zone := measurement.time.tzinfo or self._settings.zone):
            raise ValueError("it gives no time zone; set `timezone` in [casy], or upload it and move it away")
        return measurement.time.replace(tzinfo=zone)
