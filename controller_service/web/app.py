"""The HTTP API and the operator's page."""

import mimetypes
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import FileResponse, JSONResponse

from controller_service.runtime.alarms.states import Alarms
from controller_service.runtime.status import late_loops
from controller_service.settings.sections.alarms import Priority
from controller_service.web.access.policy import NO_LOGIN, Access
from controller_service.web.access.protection import protect
from controller_service.web.api import alarms as alarm_routes
from controller_service.web.api import (
    calibrations,
    console,
    counts,
    downloads,
    inventory,
    loops,
    metrics,
    notes,
    reactors,
    recipes,
    runs,
    setpoints,
    transitions,
)
from controller_service.web.errors import handle_errors
from controller_service.web.requests.last_stop import NoteStopsAtArrival
from controller_service.web.service import Service, TheService
from controller_service.web.static_files import FreshFiles

_RESOURCES = (
    reactors,
    setpoints,
    transitions,
    recipes,
    loops,
    runs,
    downloads,
    inventory,
    counts,
    notes,
    calibrations,
    alarm_routes,
    console,
    metrics,
)
_STATIC = Path(__file__).parent / "static"
_PAGE_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"


def create_app(service: Service, access: Access = NO_LOGIN) -> FastAPI:
    # FastAPI's documentation pages load scripts from the internet; /openapi.json stays.
    app = FastAPI(title="fermentd", version=version("fermentd"), docs_url=None, redoc_url=None)
    app.state.service = service
    protect(app, access)
    app.add_middleware(NoteStopsAtArrival, reactors=service.reactors)
    handle_errors(app)
    for resource in _RESOURCES:
        app.include_router(resource.router)
    app.get("/healthz", tags=["service"])(health)
    app.get("/", include_in_schema=False)(page)
    mimetypes.add_type("text/javascript", ".js")  # the Windows registry may say otherwise, which stops modules loading
    app.mount("/static", FreshFiles(directory=_STATIC))
    return app


async def health(request: Request, service: TheService, alarms: bool = False) -> JSONResponse:
    """200 while every loop keeps its cycle, and otherwise 503. With `alarms`, a high alarm that stands is 503 too."""
    late = [f"{name}/{loop}" for name, reactor in service.reactors.items() for loop in late_loops(reactor)]
    if late and request.state.identity is None:  # the route is open, and the names are not
        return JSONResponse({"status": "late"}, 503)
    if late:
        return JSONResponse({"status": "late", "detail": f"not keeping their cycle: {', '.join(late)}"}, 503)
    if alarms and any(_needs_a_person(reactor.station.alarms) for reactor in service.reactors.values()):
        return JSONResponse({"status": "alarm"}, 503)
    return JSONResponse({"status": "ok"})


def _needs_a_person(alarms: Alarms) -> bool:
    return any(each.priority == Priority.HIGH and each.id not in alarms.shelves for each in alarms.active.values())


async def page() -> FileResponse:
    headers = {"Content-Security-Policy": _PAGE_POLICY, "Cache-Control": "no-cache"}
    return FileResponse(_STATIC / "index.html", headers=headers)
