"""A run's notes and off-line measurements. None is acknowledged before it would survive a crash."""

import asyncio
from contextlib import suppress
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from controller_service.core.background import in_daemon_thread
from controller_service.historian.samples import offline
from controller_service.historian.samples.notes import RunSpan, note_event
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.store import store
from controller_service.web.api.runs import EventReply, event_reply
from controller_service.web.errors import refusals
from controller_service.web.historian_access import Historian, HistorianAccess
from controller_service.web.requests.bodies import Body
from controller_service.web.service import Service, TheService, User

router = APIRouter(prefix="/api/v1/runs/{run}", tags=["notes"])

_PATIENCE = 8.0  # s for a disk that hangs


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
async def add_note(service: TheService, historian: Historian, run: str, body: NoteBody, user: User) -> EventReply:
    """A note on a live run is kept on disk if the database is away, provided that the run is given by its name."""
    if not (span := _live_span(service, run)):
        stored = await historian.run_to_change(run)
        span = RunSpan(stored.reactor, stored.name, stored.started_ms, stored.ended_ms)
    with refusals():
        event = note_event(span, body.text, _parse_time(body.time), user, service.now())
    if span.name in historian.live_runs and (recorder := historian.recorder):
        recorder.put(event)
        await _persist(recorder)
        await historian.catch_up()  # so that it can be read at once
    else:
        await historian.write(lambda engine: store(engine, [event]))
    return event_reply(event, span.started_ms)


@router.get("/measurements")
async def read_measurements(historian: Historian, run: str) -> list[offline.MeasurementEntry]:
    """In the order of sampling, withdrawn ones too."""
    return await historian.read_run(run, offline.list_measurements)


@router.post("/measurements", status_code=201)
async def add_measurement(
    service: TheService, historian: Historian, run: str, body: MeasurementBody, user: User
) -> offline.MeasurementEntry:
    """Record what was measured in a sample. It is not used for control."""
    now = service.now()
    stored = await historian.run_to_change(run)
    on_stored = _remembering(historian, stored.name)
    with refusals():
        finding = offline.OfflineResult(body.name.strip(), body.value, body.unit.strip(), body.note)
        sampled_at = _parse_time(body.sampled_at)
        return await historian.write(
            lambda engine: offline.add_measurement(engine, stored, finding, sampled_at, user, now, on_stored)
        )


@router.post("/measurements/{number}/withdraw")
async def withdraw_measurement(
    service: TheService, historian: Historian, run: str, number: Annotated[int, Path(ge=1)], user: User
) -> offline.MeasurementEntry:
    """Mark a measurement as wrong. It is kept."""
    now = service.now()
    stored = await historian.run_to_change(run)
    on_stored = _remembering(historian, stored.name)
    try:
        return await historian.write(
            lambda engine: offline.withdraw_measurement(engine, stored, number, user, now, on_stored)
        )
    except offline.NoSuchMeasurement as error:
        raise HTTPException(404, str(error)) from error


def _live_span(service: Service, run: str) -> RunSpan | None:
    for reactor in service.reactors.values():
        if reactor.run and reactor.run.name == run:
            return RunSpan(reactor.plan.name, run, reactor.run.started_ms, None)
    return None


def _remembering(historian: HistorianAccess, run: str) -> offline.OnStored | None:
    recorder = historian.recorder
    return recorder.remember if recorder and run in historian.live_runs else None


async def _persist(recorder: Recorder) -> None:
    """It does not queue behind calls to the database, which it needs only if the disk refuses."""
    try:
        problem = await asyncio.wait_for(in_daemon_thread(recorder.persist, "historian"), _PATIENCE)
    except TimeoutError:
        problem = "neither the disk nor the database answers"
    if problem:
        fate = "It is held in memory and stored once that is mended, but is lost if the service ends first"
        raise HTTPException(507, f"the note is not saved: {problem}. {fate}")


def _parse_time(text: str | None) -> datetime | None:
    if text is None:
        return None
    with suppress(ValueError):
        if (time := datetime.fromisoformat(text.strip())).tzinfo:
            return time
    raise ValueError(f"{text[:60]!r} is not a time with a UTC offset; write one such as 2025-07-03T14:10+02:00")
