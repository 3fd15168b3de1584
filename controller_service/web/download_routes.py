"""A run's report and exports."""

import asyncio
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import FileResponse, StreamingResponse
from starlette.types import Receive, Scope, Send

from controller_service.historian.export import as_csv
from controller_service.historian.queries import StoredRun, find_run
from controller_service.reporting.files import Kind
from controller_service.reporting.tables import event_table
from controller_service.reporting.worker import NotMade, Order, make_in_child
from controller_service.web.service import Service, TheService

router = APIRouter(prefix="/api/v1/runs/{run}", tags=["runs"])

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
    database = service.engine.url.render_as_string(hide_password=False)
    async with service.download_turn:
        try:
            path = await _make(request, database, stored, kind, _is_live(service, stored))
        except (NotMade, OSError) as error:
            raise HTTPException(503, f"the file could not be made: {error}") from error
    headers = {"Cache-Control": "no-store"}
    return _SentOnce(path, headers=headers, media_type=_MEDIA_TYPES[kind], filename=f"{stored.name}.{kind}")


async def _make(request: Request, database: str, run: StoredRun, kind: Kind, live: bool | None) -> Path:
    path = Path(await asyncio.to_thread(tempfile.mkdtemp, prefix="fermentd-")) / f"run.{kind}"
    try:
        await make_in_child(Order(database, run.name, kind, path, live), request.is_disconnected)
    except BaseException:
        await _remove(path.parent)
        raise
    return path


async def _remove(folder: Path) -> None:
    await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)


def _find_run(service: Service, run: str) -> StoredRun:
    with service.engine.connect() as connection:
        return find_run(connection, run)


def _is_live(service: Service, run: StoredRun) -> bool | None:
    """Any run but its own may be another PC's."""
    return any(each.run and each.run.name == run.name for each in service.reactors.values()) or None
