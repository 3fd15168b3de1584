"""Watches a reactor's CASY folder from a thread, and turns what is wrong there into alarms."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial

from sqlalchemy import Engine

from controller_service.core.background import in_background, in_daemon_thread
from controller_service.core.failures import explain
from controller_service.runtime.alarms.supervision import supervised
from controller_service.runtime.cell_counts.casy_folder import CasyFolder
from controller_service.runtime.station import Station
from controller_service.settings.sections.casy import CasyTable

_FOLDER_ALARM = "casy-folder"
_FILE_ALARM = "casy-file:"
_NO_ANSWER = 60.0  # s


@asynccontextmanager
async def watching_casy_folders(stations: Sequence[Station], engine: Engine) -> AsyncIterator[None]:
    async with in_background(
        supervised("casy", partial(_watch, each, each.plan.casy, engine), [each.alarms])
        for each in stations
        if each.plan.casy
    ):
        yield


async def _watch(station: Station, settings: CasyTable, engine: Engine) -> None:
    """It polls, because network shares do not report changes reliably."""
    folder, alarms = CasyFolder(settings, engine), station.alarms
    while True:
        look = _start_look(folder, station)
        try:
            await asyncio.wait([look], timeout=_NO_ANSWER)
            if not look.done():
                alarms.report(_FOLDER_ALARM, f"The CASY folder {settings.folder} does not answer")
            _report_files(station, await look)
            alarms.report(_FOLDER_ALARM, "")
        except Exception as error:  # whatever it is, watching must carry on
            reason = error.strerror if isinstance(error, OSError) else explain(error)
            alarms.report(_FOLDER_ALARM, f"The CASY folder {settings.folder} cannot be read: {reason}")
        finally:
            look.cancel()
        await asyncio.sleep(settings.period)


def _start_look(folder: CasyFolder, station: Station) -> asyncio.Future[dict[str, str]]:
    run, now = station.run_log.run, datetime.fromtimestamp(station.clock.utc(), UTC)
    return in_daemon_thread(lambda: folder.look(run, now), "casy-folder")


def _report_files(station: Station, problems: dict[str, str]) -> None:
    cleared = {alarm: "" for alarm in station.alarms.active if alarm.startswith(_FILE_ALARM)}
    raised = {_FILE_ALARM + name: f"The CASY file {name} was not imported: {why}" for name, why in problems.items()}
    for alarm, message in (cleared | raised).items():
        station.alarms.report(alarm, message)
