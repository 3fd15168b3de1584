"""What the routes are given."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from sqlalchemy import Engine

from controller_service.calibration.calibrator import Calibrator
from controller_service.core.key_errors import look_up
from controller_service.historian.database import file_of
from controller_service.runtime.reactor import Reactor
from controller_service.studies.preview.transition import Previewer
from controller_service.web.requests.last_stop import may_move_outputs, require_no_stop_since


@dataclass(frozen=True)
class Service:
    reactors: Mapping[str, Reactor]
    engine: Engine
    note_pump_test: Callable[[str, str, bool], Awaitable[None]] | None = None  # a reactor, an output, if under way

    @cached_property
    def previewers(self) -> dict[str, Previewer]:
        return {name: Previewer(reactor) for name, reactor in self.reactors.items()}

    @cached_property
    def download_turn(self) -> asyncio.Lock:
        """Reports and exports are made one at a time, so that they take one core at most."""
        return asyncio.Lock()

    @cached_property
    def calibrators(self) -> dict[str, Calibrator]:
        beside_database = Path(file_of(self.engine) or "fermentd.db").absolute().parent
        note = self.note_pump_test
        return {
            name: Calibrator(reactor, beside_database, partial(note, name) if note else None)
            for name, reactor in self.reactors.items()
        }

    @cached_property
    def rehearsing(self) -> asyncio.Lock:
        return asyncio.Lock()

    @cached_property
    def recipe_check_turn(self) -> asyncio.Lock:
        """A check may build an NMPC, so many at once would take the memory and every thread."""
        return asyncio.Lock()

    def now(self) -> datetime:
        """Return the time on the clock that the reactors share. Any thread may ask."""
        return datetime.fromtimestamp(next(iter(self.reactors.values())).station.clock.utc(), UTC)


# These are coroutines so that FastAPI calls them on the event loop, which alone may touch a reactor.
async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def _reactor(name: str, service: TheService, request: Request) -> Reactor:
    try:
        reactor = look_up(name, service.reactors, "reactor")
    except ValueError as error:
        raise HTTPException(404, str(error)) from error
    if may_move_outputs(request):
        require_no_stop_since(request, reactor)
    return reactor


async def _user(request: Request) -> str:
    name: str = request.state.identity.name
    return name


NamedReactor = Annotated[Reactor, Depends(_reactor)]
User = Annotated[str, Depends(_user)]
