"""The life of the service: start, serve, and leave the bench safe."""

import asyncio
import gc
import logging
import socket
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path

import typer
from sqlalchemy import Engine

from controller_service.core.background import in_background
from controller_service.historian.connections.engines import file_of, name_of
from controller_service.historian.database import open_database
from controller_service.historian.writing.recorder import Recorder
from controller_service.runtime.alarms.notifying import check_notifications, notifying
from controller_service.runtime.alarms.supervision import Job, supervised
from controller_service.runtime.cell_counts.casy_watch import watching_casy_folders
from controller_service.runtime.cell_counts.database_watch import CountWatch
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.recovery.pauses import PauseWatch
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.station import Station
from controller_service.runtime.timing.clock import Clock
from controller_service.service import DEFAULT_SPOOL_MB
from controller_service.service.logs.formats import log_to_stderr
from controller_service.service.persistence import Persistence, open_state
from controller_service.service.shutdown import UncleanExit, exit_request
from controller_service.service.systemd import keep_systemd_informed
from controller_service.service.takeover import Takeover
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.planning import check_outputs_are_distinct
from controller_service.studies.simulation.assembly import build_reactors
from controller_service.studies.simulation.sampling import into_historian, keep_sampling
from controller_service.web.access.policy import NO_LOGIN, Access
from controller_service.web.app import create_app
from controller_service.web.requests.durability import PersistBeforeReplying
from controller_service.web.server import address_of, listen, new_event_loop, serving
from controller_service.web.service import Service

_STAGGER = 0.03  # s between the reactors' starts, so that their cycles do not all fall due at once

log = logging.getLogger(__name__)


def serve(
    plans: Sequence[ReactorPlan],
    host: str,
    port: int,
    database: str,
    start: bool,
    speed: float = 1.0,
    state: Path | None = None,
    spool_mb: int = DEFAULT_SPOOL_MB,
    access: Access = NO_LOGIN,
    sources: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Return after an orderly exit. All that can be refused is checked before any device is touched.

    `sources` are the files of each reactor, by which `fermentd safe` and later starts find what it ran with.
    """
    names = [plan.name for plan in plans]
    if twice := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"two reactors are named '{min(twice)}'; change `name` in one of the files")
    check_outputs_are_distinct(plans)
    check_notifications(plans)
    log_to_stderr()
    with listen(host, port, access) as listener, open_database(database, patient=True) as engine:
        file = file_of(engine)
        historian = str(Path(file).absolute()) if file else name_of(engine)
        state = state or Path(f"{file}-state" if file else "fermentd-state")
        log.info("The database is %s, and the state folder is %s", historian, state.absolute())
        with open_state(plans, engine, state, spool_mb) as persistence:
            takeover = Takeover(plans, sources or {}, state, historian)
            with asyncio.Runner(loop_factory=new_event_loop) as runner:
                problems = runner.run(_serve(plans, listener, engine, persistence, takeover, start, speed, access))
    recorder = persistence.recorder
    if recorder.spool and recorder.spool.size:
        typer.echo(f"Some records wait in {recorder.spool.folder.parent}; the next start stores them.", err=True)
    if recorder.waiting:
        problems.append(f"{recorder.waiting} records could not be stored: {recorder.problem}")
    if problems:
        raise UncleanExit("\n".join(problems))
    kept = ", ".join(f"{name} of {plan.name}" for plan in plans for name in plan.actuation.kept)
    others = f'Left as they are (safe = "keep"): {kept}. All other' if kept else "All"
    typer.echo(f"{others} outputs are at their safe values.", err=True)


async def _serve(
    plans: Sequence[ReactorPlan],
    listener: socket.socket,
    engine: Engine,
    persistence: Persistence,
    takeover: Takeover,
    start: bool,
    speed: float,
    access: Access,
) -> list[str]:
    async def persist(path: str) -> str:
        await takeover.note_work()
        return await persistence.persist(path)

    async def note_pump_test(reactor: str, output: str, under_way: bool) -> None:
        if under_way or not exit_requested.is_set():  # one that the exit cuts off leaves its tube in the cup
            await takeover.note_pump_test(reactor, output, under_way)

    with exit_request() as exit_requested:
        recorder, clock = persistence.recorder, Clock(speed, persistence.recorded_until)
        reactors = build_reactors(plans, clock, recorder)
        service = Service({reactor.plan.name: reactor for reactor in reactors}, engine, note_pump_test)
        app = create_app(service, access)
        app.add_middleware(PersistBeforeReplying, persist)
        _keep_pauses_short()
        async with (
            persistence.saved_at_exit(),
            notifying([each.station for each in reactors], persistence.folder),
            _all_running(reactors),
        ):
            for reactor in reactors:
                if exit_requested.is_set():
                    break
                persistence.recover(reactor)
                objection = (
                    "a person must look first" if takeover.needs_a_person(reactor) else reactor.why_not_to_start()
                )
                if start and reactor.run is None and objection:
                    reactor.station.run_log.event("warning", SERVICE, f"--start starts no run: {objection}")
                elif start and reactor.run is None:
                    reactor.start_run("command line")
                takeover.report(reactor)
                await asyncio.sleep(_STAGGER)
            alarms = [reactor.station.alarms for reactor in reactors]
            jobs: dict[str, Job] = {
                "clock": PauseWatch(clock, reactors).run,
                "systemd": partial(keep_systemd_informed, reactors),
                "last-use": takeover.run,
            }
            async with (
                persistence.checkpointing(),
                in_background(supervised(name, job, alarms) for name, job in jobs.items()),
                serving(app, listener, access, partial(supervised, "console", alarms=alarms)),
                _counting([each.station for each in reactors], recorder),
            ):
                typer.echo(f"The console is at {address_of(listener, access)} (Ctrl-C stops everything)")
                await exit_requested.wait()
                for reactor in reactors:
                    reactor.shut_down(by_hand=exit_requested.by_hand)
                for reactor in filter(lambda each: each.kept, reactors):
                    what = "run and recipe are" if reactor.sequencer.is_active else "run is"
                    typer.echo(f"{reactor.plan.name}: its {what} kept for the next start.", err=True)
                await persistence.save_soon()  # the system may not wait for a pump that is slow to confirm
        for reactor in reactors:
            takeover.note_exit(reactor)
    return [
        f"{reactor.plan.name}: {output} MAY STILL BE RUNNING; its safe value was not confirmed: {cause}"
        for reactor in reactors
        for output, cause in reactor.unsafe_at_exit.items()
    ]


def _keep_pauses_short() -> None:
    """A full garbage collection of all that start-up has built, or a busy thread, would make cycles late."""
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(0.001)


@asynccontextmanager
async def _counting(stations: Sequence[Station], recorder: Recorder) -> AsyncIterator[None]:
    """Bring cell counts into the historian, and from there to the estimators."""
    async with (
        watching_casy_folders(stations, recorder.engine),
        in_background(
            supervised(name, job, [each.alarms])
            for each in stations
            for name, job in (
                ("sampling", partial(keep_sampling, each, into_historian(recorder))),
                ("counts", CountWatch(each, recorder.engine).run),
            )
        ),
    ):
        yield


@asynccontextmanager
async def _all_running(reactors: Sequence[Reactor]) -> AsyncIterator[None]:
    """Start and end them side by side, so that none waits for another's dead device."""
    stacks = [AsyncExitStack() for _ in reactors]
    try:
        await asyncio.gather(*(each.enter_async_context(r.running()) for each, r in zip(stacks, reactors, strict=True)))
        yield
    finally:
        await asyncio.gather(*(each.aclose() for each in stacks))
