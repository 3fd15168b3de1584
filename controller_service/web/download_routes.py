"""A run's report and exports."""

import asyncio
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import FileResponse, StreamingResponse
from starlette.types import Receive, Scope, Send

from controller_service.historian.export import as_csv
from controller_service.historian.queries import StoredRun, find_run
from controller_service.reporting.files import Kind, connect_and_write
from controller_service.reporting.tables import event_table
from controller_service.studies.child_process import in_child_process
from controller_service.web.long_work import while_connected
from controller_service.web.service import Service, TheService

router = APIRouter(prefix="/api/v1/runs/{run}", tags=["runs"])

_POLL = 0.2  # s
_REMOVAL_ATTEMPTS = 5
_MEDIA_TYPES = {
    "html": "text/html",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@router.get("/report.html", response_class=FileResponse)
async def download_report(request: Request, service: TheService, run: str) -> FileResponse:
    """The file that `fermentd report` writes."""
    return await _download(request, service, run, "html")


@router.get("/samples.parquet", response_class=FileResponse)
async def download_parquet(request: Request, service: TheService, run: str) -> FileResponse:
    """The samples, with their units in the file's metadata."""
    return await _download(request, service, run, "parquet")


@router.get("/samples.xlsx", response_class=FileResponse)
async def download_excel(request: Request, service: TheService, run: str) -> FileResponse:
    """The samples, units, events, notes, off-line measurements and cell counts."""
    return await _download(request, service, run, "xlsx")


@router.get("/events.csv", response_class=StreamingResponse)
def download_events(service: TheService, run: str) -> StreamingResponse:
    """The file that `fermentd export --events` writes."""
    stored = _find_run(service, run)

    def chunks() -> Iterator[str]:
        with service.engine.connect() as connection:
            yield from as_csv(event_table(connection, stored))

    headers = {"Content-Disposition": f'attachment; filename="{quote(stored.name)}-events.csv"'}
    return StreamingResponse(chunks(), media_type="text/csv", headers=headers)


class _SentOnce(FileResponse):
    """Removes the file's folder, also if the download breaks off."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            await _remove(Path(self.path).parent)


async def _download(request: Request, service: Service, run: str, kind: Kind) -> FileResponse:
    stored = await asyncio.to_thread(_find_run, service, run)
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


def _find_run(service: Service, run: str) -> StoredRun:
    with service.engine.connect() as connection:
        return find_run(connection, run)


def _is_live(service: Service, run: StoredRun) -> bool | None:
    """Any run but its own may be another PC's."""
    return any(each.run and each.run.name == run.name for each in service.reactors.values()) or None
