"""Checking, rehearsing and steering a recipe."""

import asyncio
from functools import partial

from fastapi import APIRouter, HTTPException, Request

from controller_service.core.background import in_daemon_thread
from controller_service.runtime.reactor import Mode, Reactor
from controller_service.runtime.recipes.sequencer import RecipeSequencer
from controller_service.settings.catalogue import recipe_catalogue
from controller_service.settings.phases import Recipe
from controller_service.settings.recipes.loading import parse_recipe
from controller_service.studies.child_process import in_child_process
from controller_service.studies.preview.departure import Departure
from controller_service.studies.preview.recipe import rehearse_recipe
from controller_service.web.errors import refusals
from controller_service.web.replies.reactor import ReactorReply, reactor_reply
from controller_service.web.replies.recipe import OfferReply, RecipeReply, RehearsalReply, recipe_reply, rehearsal_reply
from controller_service.web.requests.bodies import Body
from controller_service.web.requests.last_stop import STOPS_HEADER, require_no_stop_since
from controller_service.web.requests.long_work import while_connected
from controller_service.web.service import NamedReactor, Service, TheService, User

router = APIRouter(prefix="/api/v1/reactors/{name}", tags=["recipes"])

_LONGEST_REHEARSAL = 600.0  # s of real time


class RecipeBody(Body):
    text: str
    """The recipe, in TOML."""


class MeantBody(Body):
    """What the command is meant for. If the recipe has moved on, or is another, the command is refused."""

    phase: int | None = None
    start_id: str | None = None


class PhaseBody(MeantBody):
    phase: int


class ResumeBody(MeantBody):
    automatic: bool = False
    """Also switch to automatic mode. That needs the header Fermentd-Stops."""


@router.get("/recipes")
async def list_recipes(reactor: NamedReactor) -> list[OfferReply]:
    """The recipes beside the config, and the bundled ones that fit."""
    return [OfferReply(**each._asdict()) for each in await asyncio.to_thread(recipe_catalogue, reactor.plan)]


@router.get("/recipe")
async def read_recipe(reactor: NamedReactor) -> RecipeReply:
    """The phases of this run's latest recipe."""
    if reactor.sequencer.recipe is None:
        raise HTTPException(404, "no recipe has been started in this run")
    return recipe_reply(reactor.sequencer.recipe)


@router.post("/recipe/check")
async def check_recipe(service: TheService, reactor: NamedReactor, body: RecipeBody) -> RecipeReply:
    """Check it against the reactor as it is now, changing nothing."""
    return recipe_reply(await _checked(service, reactor, body.text))


@router.post("/recipe/rehearsal")
async def rehearse(request: Request, service: TheService, reactor: NamedReactor, body: RecipeBody) -> RehearsalReply:
    """Simulate it from the current estimates, changing nothing. Prompts are answered at once."""
    await _checked(service, reactor, body.text)
    if service.rehearsing.locked():
        raise HTTPException(409, "another rehearsal is under way; try again when it is done")
    try:
        async with service.rehearsing:
            with refusals():
                work = in_child_process(partial(rehearse_recipe, Departure.of(reactor), body.text))
                rehearsed = await while_connected(request, asyncio.wait_for(work, _LONGEST_REHEARSAL))
    except TimeoutError as error:
        raise HTTPException(422, "it takes too long to rehearse here; use: fermentd simulate RECIPE") from error
    except RuntimeError as error:
        raise HTTPException(503, f"the rehearsal failed: {error}") from error
    return rehearsal_reply(rehearsed)


@router.post("/recipe")
async def start_recipe(
    request: Request, service: TheService, reactor: NamedReactor, body: RecipeBody, user: User
) -> ReactorReply:
    """Check and start it. If no run is under way, this starts one."""
    run = reactor.run
    recipe = await _checked(service, reactor, body.text)
    require_no_stop_since(request, reactor)
    if reactor.run is not run:
        raise HTTPException(409, "a run was started while the recipe was being checked; look at the reactor again")
    with refusals():
        reactor.start_recipe(recipe, user)
    return reactor_reply(reactor)


@router.post("/recipe/pause")
async def pause(reactor: NamedReactor, user: User, body: MeantBody | None = None) -> ReactorReply:
    """Hold set points and fixed inputs where they are. The loops carry on."""
    with refusals():
        _meant(reactor, body).pause(user)
    return reactor_reply(reactor)


@router.post("/recipe/resume")
async def resume(request: Request, reactor: NamedReactor, user: User, body: ResumeBody | None = None) -> ReactorReply:
    """End a pause. The mode stays as it is, unless `automatic` is true; the reply's `needs` says what is left."""
    to_automatic = partial(reactor.set_mode, Mode.AUTOMATIC, user) if body and body.automatic else None
    if to_automatic and STOPS_HEADER not in request.headers:
        raise HTTPException(422, f"to switch to automatic, send the reactor's `stops` in the header {STOPS_HEADER}")
    with refusals():
        _meant(reactor, body).resume(user, to_automatic)
    return reactor_reply(reactor)


@router.post("/recipe/abort")
async def abort(reactor: NamedReactor, user: User, body: MeantBody | None = None) -> ReactorReply:
    """End the recipe. The run goes on as it is."""
    with refusals():
        _meant(reactor, body).abort(user)
    return reactor_reply(reactor)


@router.post("/recipe/skip")
async def skip(reactor: NamedReactor, body: PhaseBody, user: User) -> ReactorReply:
    with refusals():
        _meant(reactor, body).skip(body.phase, user)
    return reactor_reply(reactor)


@router.post("/recipe/confirm")
async def confirm(reactor: NamedReactor, body: PhaseBody, user: User) -> ReactorReply:
    """Answer a prompt."""
    with refusals():
        _meant(reactor, body).confirm(body.phase, user)
    return reactor_reply(reactor)


def _meant(reactor: Reactor, body: MeantBody | None) -> RecipeSequencer:
    if body:
        reactor.sequencer.require_meant(body.start_id, body.phase)
    return reactor.sequencer


async def _checked(service: Service, reactor: Reactor, text: str) -> Recipe:
    async with service.recipe_check_turn:
        setpoints = reactor.station.setpoints
        values, modes = setpoints.values(reactor.station.clock.now()), {each.name: each.mode for each in reactor.loops}
        now = values, dict(setpoints.controllers), reactor.modes.open_values(), modes
        start = now if reactor.run else ()
        with refusals():
            return await in_daemon_thread(lambda: parse_recipe(text).checked(reactor.plan, *start), "recipe check")
