"""A run's report and exports."""

import asyncio
import logging
import shutil
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import FileResponse, StreamingResponse
from sqlalchemy.exc import SQLAlchemyError
from starlette.types import Message, Receive, Scope, Send

from controller_service.historian.database import cause
from controller_service.historian.reading.queries import NoSuchRun, StoredRun
from controller_service.reporting.exports.csv_pages import EventPages, Pages, SamplePages
from controller_service.reporting.exports.files import Kind, connect_and_write
from controller_service.studies.child_process import in_child_process
from controller_service.web.historian_access import GivenUp, Historian, HistorianAccess
from controller_service.web.requests.long_work import while_connected
from controller_service.web.service import Service, TheService

router = APIRouter(prefix="/api/v1/runs/{run}", tags=["runs"])

_POLL = 0.2  # s
_REMOVAL_ATTEMPTS = 5
_STALL = 60.0  # s for a client that has stopped reading
_MEDIA_TYPES = {
    "html": "text/html",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

log = logging.getLogger(__name__)


@router.get("/report.html", response_class=FileResponse)
async def download_report(request: Request, service: TheService, historian: Historian, run: str) -> FileResponse:
    """The file that `fermentd report` writes."""
    return await _download(request, service, historian, run, "html")


@router.get("/samples.parquet", response_class=FileResponse)
async def download_parquet(request: Request, service: TheService, historian: Historian, run: str) -> FileResponse:
    """The samples, with their units in the file's metadata."""
    return await _download(request, service, historian, run, "parquet")


@router.get("/samples.xlsx", response_class=FileResponse)
async def download_excel(request: Request, service: TheService, historian: Historian, run: str) -> FileResponse:
    """The samples, units, events, notes, off-line measurements and cell counts."""
    return await _download(request, service, historian, run, "xlsx")


@router.get("/samples.csv", response_class=StreamingResponse)
async def export_run(historian: Historian, run: str) -> StreamingResponse:
    """The file that `fermentd export` writes."""
    return await _stream(historian, run, SamplePages(), ".csv")


@router.get("/events.csv", response_class=StreamingResponse)
async def download_events(historian: Historian, run: str) -> StreamingResponse:
    """The file that `fermentd export --events` writes."""
    return await _stream(historian, run, EventPages(), "-events.csv")


class _SentOnce(FileResponse):
    """Removes the file's folder, also if the download breaks off."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            with _breaking_off():
                await super().__call__(scope, receive, partial(_send_in_time, send))
        finally:
            await _remove(Path(self.path).parent)


class _Streamed(StreamingResponse):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with _breaking_off():
            await super().__call__(scope, receive, partial(_send_in_time, send))


async def _send_in_time(send: Send, message: Message) -> None:
    try:
        await asyncio.wait_for(send(message), _STALL)
    except TimeoutError:
        raise HTTPException(408, "the client has stopped reading") from None


@contextmanager
def _breaking_off() -> Iterator[None]:
    """The server closes the connection of an unfinished response, so the client knows that the file is not whole."""
    try:
        yield
    except* (asyncio.CancelledError, GivenUp):  # the server would log a traceback
        pass
    except* (HTTPException, SQLAlchemyError, NoSuchRun) as errors:
        log.warning("A download was broken off: %s", cause(errors.exceptions[0]))


async def _stream(historian: HistorianAccess, run: str, pages: Pages, ending: str) -> StreamingResponse:
    name, first = await historian.read_run(
        run, lambda connection, stored: (stored.name, pages.next(connection, stored)), heavy=True
    )

    async def chunks() -> AsyncIterator[str]:
        page = first
        while page:
            yield page
            page = await historian.read_run(name, pages.next, heavy=True)

    headers = {"Content-Disposition": f'attachment; filename="{quote(name)}{ending}"'}
    return _Streamed(chunks(), media_type="text/csv", headers=headers)


async def _download(
    request: Request, service: Service, historian: HistorianAccess, run: str, kind: Kind
) -> FileResponse:
    stored = await historian.read_run(run, lambda _connection, found: found)
    try:
        path = await while_connected(request, _make(service, stored, kind))
    except (ValueError, RuntimeError, OSError) as error:
        raise HTTPException(503, f"the file could not be made: {error}") from error
    headers = {"Cache-Control": "no-store"}
    return _SentOnce(path, headers=headers, media_type=_MEDIA_TYPES[kind], filename=f"{stored.name}.{kind}")


async def _make(service: Service, run: StoredRun, kind: Kind) -> Path:
    database = service.engine.url.render_as_string(hide_password=False)  # it reaches the child through a pipe
    async with service.download_turn:
        path = Path(tempfile.mkdtemp(prefix="fermentd-")) / f"run.{kind}"
        try:
            await in_child_process(partial(connect_and_write, database, run, kind, path, _is_live(service, run)))
        except BaseException:
            await _remove(path.parent)
            raise
    return path


async def _remove(folder: Path) -> None:
    """A child that has been given up has its files open for a moment longer."""
    for _ in range(_REMOVAL_ATTEMPTS):
        await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
        if not folder.exists():
            return
        await asyncio.sleep(_POLL)


def _is_live(service: Service, run: StoredRun) -> bool | None:
    """Any run but its own may be another PC's."""
    return any(each.run and each.run.name == run.name for each in service.reactors.values()) or None
