"""A run's notes and off-line measurements. The database is used from threads, away from control."""

import asyncio
from contextlib import suppress
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from controller_service.historian import offline
from controller_service.historian.export import as_datetime
from controller_service.historian.notes import Span, note_event
from controller_service.historian.queries import StoredRun, find_run
from controller_service.historian.recorder import Recorder
from controller_service.historian.store import store
from controller_service.runtime.background import in_daemon_thread
from controller_service.web.bodies import Body
from controller_service.web.errors import refusals
from controller_service.web.run_routes import EventReply
from controller_service.web.service import Service, TheService, User

router = APIRouter(prefix="/api/v1/runs/{run}", tags=["notes"])

_PATIENCE = 3.0  # s for a database that hangs


class NoteBody(Body):
    text: str
    time: str | None = None
    """The moment that it is about, with its UTC offset. By default now, or the end of a run that has ended."""


class MeasurementBody(Body):
    name: str
    value: float
    unit: str
    sampled_at: str | None = None
    """When the sample was drawn, with its UTC offset. By default now; a run that has ended needs it."""
    note: str = ""


@router.post("/notes", status_code=201)
async def add_note(service: TheService, run: str, body: NoteBody, user: User) -> EventReply:
    """A note on a live run is kept on disk if the database is away, provided that the run is given by its name."""
    reactor = next((each for each in service.reactors.values() if each.run and each.run.name == run), None)
    if reactor and reactor.run:
        span = Span(reactor.plan.name, run, reactor.run.started_ms, None)
    else:
        stored = await _stored_run(service, run)
        span = Span(stored.reactor, stored.name, stored.started_ms, stored.ended_ms)
    with refusals():
        event = note_event(span, body.text, _parse_time(body.time), user, service.now())
    if reactor:
        reactor.station.journal.sink.put(event)
        await _catch_up(service)
    else:
        await asyncio.to_thread(store, service.engine, [event])
    return EventReply(
        time=as_datetime(event.time_ms),
        time_h=(event.time_ms - span.started_ms) / 3.6e6,
        kind=event.kind,
        user=user,
        message=event.message,
        details=dict(event.details),
    )


@router.get("/measurements")
def read_measurements(service: TheService, run: str) -> list[offline.MeasurementEntry]:
    """In the order of sampling, withdrawn ones too."""
    with service.engine.connect() as connection:
        return offline.list_measurements(connection, find_run(connection, run))


@router.post("/measurements", status_code=201)
async def add_measurement(service: TheService, run: str, body: MeasurementBody, user: User) -> offline.MeasurementEntry:
    """Record what was measured in a sample. It is not used for control."""
    now = service.now()
    stored = await _stored_run(service, run)
    with refusals():
        finding = offline.Finding(body.name.strip(), body.value, body.unit.strip(), body.note)
        sampled_at = _parse_time(body.sampled_at)
        return await asyncio.to_thread(offline.add_measurement, service.engine, stored, finding, sampled_at, user, now)


@router.post("/measurements/{number}/withdraw")
def withdraw_measurement(
    service: TheService, run: str, number: Annotated[int, Path(ge=1)], user: User
) -> offline.MeasurementEntry:
    """Mark a measurement as wrong. It is kept."""
    try:
        return offline.withdraw_measurement(service.engine, _find_run(service, run), number, user, service.now())
    except offline.NoSuchMeasurement as error:
        raise HTTPException(404, str(error)) from error


async def _stored_run(service: Service, run: str) -> StoredRun:
    await _catch_up(service)  # the run may have started or ended a moment ago
    return await asyncio.to_thread(_find_run, service, run)


def _find_run(service: Service, run: str) -> StoredRun:
    with service.engine.connect() as connection:
        return find_run(connection, run)


async def _catch_up(service: Service) -> None:
    """Have the records that are on their way stored now, if the database takes them."""
    for sink in {reactor.station.journal.sink for reactor in service.reactors.values()}:
        if isinstance(sink, Recorder):
            with suppress(TimeoutError):
                await asyncio.wait_for(in_daemon_thread(sink.flush, "historian"), _PATIENCE)


def _parse_time(text: str | None) -> datetime | None:
    if text is None:
        return None
    with suppress(ValueError):
        if (time := datetime.fromisoformat(text.strip())).tzinfo:
            return time
    raise ValueError(f"{text[:60]!r} is not a time with a UTC offset; write one such as 2025-07-03T14:10+02:00")
