"""Reading the historian."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from controller_service.core.key_errors import look_up
from controller_service.core.signals import Kind
from controller_service.historian.cells import as_datetime
from controller_service.historian.reading.outline import event_page, outline_of
from controller_service.historian.reading.queries import StoredRun, list_runs, series_of
from controller_service.historian.reading.trend import last_time_ms, period_ms, slice_width_ms, trend_of
from controller_service.historian.records import Event
from controller_service.web.errors import refusals
from controller_service.web.historian_access import Historian

router = APIRouter(prefix="/api/v1/runs", tags=["runs"])

Hours = Annotated[float, Query(ge=0, le=1e6)]
EventKind = Annotated[str, Field(max_length=100)]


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
    kinds: dict[str, Kind]


class EventReply(BaseModel):
    time: datetime
    time_h: float
    kind: str
    user: str
    message: str
    details: dict[str, Any]


@router.get("")
async def read_runs(historian: Historian) -> list[RunReply]:
    return [_run_reply(run) for run in await historian.read(list_runs)]


@router.get("/{run}")
async def read_run(historian: Historian, run: str) -> RunOutlineReply:
    """`duration_h` reaches to the run's end, or else to its latest record. `signals` gives each one's unit."""

    def read(connection: Connection, stored: StoredRun) -> RunOutlineReply:
        return RunOutlineReply(**dict(_run_reply(stored)), **outline_of(connection, stored)._asdict())

    return await historian.read_run(run, read)


@router.get("/{run}/events")
async def read_events(
    historian: Historian,
    run: str,
    kind: Annotated[tuple[EventKind, ...], Query(max_length=64)] = (),
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int | None, Query(ge=1, le=10**9)] = None,
) -> list[EventReply]:
    """Oldest first. `kind` may be repeated, and `offset` and `limit` count the events of those kinds."""

    def read(connection: Connection, stored: StoredRun) -> list[EventReply]:
        return [event_reply(each, stored.started_ms) for each in event_page(connection, stored, kind, offset, limit)]

    return await historian.read_run(run, read)


@router.get("/{run}/trend")
async def read_trend(
    historian: Historian,
    run: str,
    signal: Annotated[list[str], Query(max_length=64)],
    from_h: Hours = 0.0,
    to_h: Hours = 1e6,
    points: Annotated[int, Query(ge=1, le=5000)] = 800,
) -> JSONResponse:
    """For each signal: `unit`, and lists of `time_h` and of the `low`, `mean` and `high` good sample in each slice.

    A slice is `slice_h` wide, and is left out if it has no sample. `period_h` is the usual time between samples.
    """

    def read(connection: Connection, stored: StoredRun) -> JSONResponse:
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

    return await historian.read_run(run, read, heavy=True)


def event_reply(event: Event, started_ms: int) -> EventReply:
    return EventReply(
        time=as_datetime(event.time_ms),
        time_h=(event.time_ms - started_ms) / 3.6e6,
        kind=event.kind,
        user=event.user,
        message=event.message,
        details=dict(event.details),
    )


def _run_reply(run: StoredRun) -> RunReply:
    return RunReply(
        number=run.number,
        name=run.name,
        reactor=run.reactor,
        started=as_datetime(run.started_ms),
        ended=None if run.ended_ms is None else as_datetime(run.ended_ms),
        simulated=run.simulated,
    )
