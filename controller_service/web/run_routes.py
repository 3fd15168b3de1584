"""Reading the historian. These are plain functions, so FastAPI runs them in threads, away from control."""

import threading
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import BaseModel, Field

from controller_service.historian.export import as_datetime, csv_chunks
from controller_service.historian.outline import event_page, outline_of
from controller_service.historian.queries import StoredRun, find_run, list_runs, series_of
from controller_service.historian.trend import last_time_ms, period_ms, slice_width_ms, trend_of
from controller_service.key_errors import look_up
from controller_service.web.errors import refusals
from controller_service.web.service import TheService

router = APIRouter(prefix="/api/v1/runs", tags=["runs"])

_ONE_TREND = threading.Lock()  # several at once would take the interpreter from the control loops

Hours = Annotated[float, Query(ge=0, le=1e6)]
Kind = Annotated[str, Field(max_length=100)]


class RunReply(BaseModel):
    number: int
    name: str
    reactor: str
    started: datetime
    ended: datetime | None
    simulated: bool


class RunOutlineReply(RunReply):
    duration_h: float
    signals: dict[str, str]
    measurements: list[str]
    inputs: list[str]
    key_estimates: list[str]
    event_count: int


class EventReply(BaseModel):
    time: datetime
    time_h: float
    kind: str
    user: str
    message: str
    details: dict[str, Any]


@router.get("")
def read_runs(service: TheService) -> list[RunReply]:
    with service.engine.connect() as connection:
        return [_run_reply(run) for run in list_runs(connection)]


@router.get("/{run}")
def read_run(service: TheService, run: str) -> RunOutlineReply:
    """`duration_h` reaches to the run's end, or else to its latest record. `signals` gives each one's unit."""
    with service.engine.connect() as connection:
        stored = find_run(connection, run)
        return RunOutlineReply(**dict(_run_reply(stored)), **outline_of(connection, stored)._asdict())


@router.get("/{run}/events")
def read_events(
    service: TheService,
    run: str,
    kind: Annotated[tuple[Kind, ...], Query(max_length=64)] = (),
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int | None, Query(ge=1, le=10**9)] = None,
) -> list[EventReply]:
    """Oldest first. `kind` may be repeated, and `offset` and `limit` count the events of those kinds."""
    with service.engine.connect() as connection:
        stored = find_run(connection, run)
        events = event_page(connection, stored, kind, offset, limit)
    return [
        EventReply(
            time=as_datetime(event.time_ms),
            time_h=(event.time_ms - stored.started_ms) / 3.6e6,
            kind=event.kind,
            user=event.user,
            message=event.message,
            details=dict(event.details),
        )
        for event in events
    ]


@router.get("/{run}/trend")
def read_trend(
    service: TheService,
    run: str,
    signal: Annotated[list[str], Query(max_length=64)],
    from_h: Hours = 0.0,
    to_h: Hours = 1e6,
    points: Annotated[int, Query(ge=1, le=5000)] = 800,
) -> JSONResponse:
    """For each signal: `unit`, and lists of `time_h` and of the `low`, `mean` and `high` good sample in each slice.

    A slice is `slice_h` wide, and is left out if it has no sample. `period_h` is the usual time between samples.
    """
    with _ONE_TREND, service.engine.connect() as connection:
        stored = find_run(connection, run)
        known = series_of(connection, stored)
        with refusals():
            wanted = {name: look_up(name, known, "signal") for name in signal}
        start_ms, end_ms = (stored.started_ms + round(3.6e6 * hours) for hours in (from_h, to_h))
        end_ms = min(end_ms, max(last_time_ms(connection, each.id) or start_ms for each in wanted.values()))
        slice_h = slice_width_ms(start_ms, end_ms, points) / 3.6e6
        reply: dict[str, dict[str, Any]] = {}
        for name, series in wanted.items():
            times, low, mean, high = trend_of(connection, series.id, start_ms, end_ms, points)
            time_h = [(time_ms - stored.started_ms) / 3.6e6 for time_ms in times]
            reply[name] = {"unit": series.unit, "time_h": time_h, "low": low, "mean": mean, "high": high}
            reply[name] |= {"slice_h": slice_h, "period_h": period_ms(connection, series.id) / 3.6e6}
    return JSONResponse(reply)


@router.get("/{run}/samples.csv")
def export_run(service: TheService, run: str) -> StreamingResponse:
    """The file that `fermentd export` writes."""
    with service.engine.connect() as connection:
        stored = find_run(connection, run)

    def chunks() -> Iterator[str]:
        with service.engine.connect() as connection:
            yield from csv_chunks(connection, stored)

    headers = {"Content-Disposition": f'attachment; filename="{stored.name}.csv"'}
    return StreamingResponse(chunks(), media_type="text/csv", headers=headers)


def _run_reply(run: StoredRun) -> RunReply:
    return RunReply(
        number=run.number,
        name=run.name,
        reactor=run.reactor,
        started=as_datetime(run.started_ms),
        ended=None if run.ended_ms is None else as_datetime(run.ended_ms),
        simulated=run.simulated,
    )
