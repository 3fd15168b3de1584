"""Takes a reactor through a recipe."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from enum import StrEnum
from typing import Any

from controller_service.runtime.failures import Refused, explain
from controller_service.runtime.journal import SERVICE
from controller_service.runtime.ownership import Mode, Ownership
from controller_service.runtime.phases import Performer, Progress
from controller_service.runtime.station import Station
from controller_service.settings.recipe import Phase, Prompt, Recipe
from controller_service.settings.recipe_loading import parse_recipe

PROMPT_ALARM = "prompt"
PROBLEM_ALARM = "recipe"


class Status(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"
    ABORTED = "aborted"


class Conductor:
    """A recipe acts only in automatic mode. Pausing, skipping and aborting leave set points and inputs as they are."""

    def __init__(self, station: Station, ownership: Ownership, performer: Performer, stop: Callable[[], None]) -> None:
        self.performer = performer
        self.changed = asyncio.Event()  # set at each step; whoever waits for it clears it
        self._station = station
        self._ownership = ownership
        self._stop = stop
        self.forget()

    def forget(self) -> None:
        self.recipe: Recipe | None = None
        self.status = Status.FINISHED
        self.position = 0
        self.progress = Progress()
        self.problem = ""  # why it paused itself
        self._in_effect = False  # whether the phase has been begun, or taken up again since a pause
        self._counted_h = 0.0  # on the programme's clock
        self._announce()

    @property
    def is_active(self) -> bool:
        return self.status in (Status.RUNNING, Status.PAUSED)

    @property
    def phase(self) -> Phase:
        assert self.recipe
        return self.recipe.phases[self.position]

    @property
    def prompt(self) -> str | None:
        """What the operator is being asked."""
        asking = self.is_active and self.progress.begun
        return action.message if asking and isinstance(action := self.phase.action, Prompt) else None

    def start(self, recipe: Recipe, user: str, moment: float) -> None:
        self.forget()
        self.recipe, self.status = recipe, Status.RUNNING
        self._station.programme.hold(self._station.programme.references, moment)
        self._record("started", user, f"Started the recipe {recipe.name}", name=recipe.name, text=recipe.text)
        for warning in recipe.warnings:
            self._station.journal.event("warning", SERVICE, warning)
        self.advance(moment)

    def pause(self, user: str) -> None:
        self._require(Status.RUNNING)
        self._halt(Status.PAUSED, self._station.clock.now())
        self._record("paused", user, f"Paused the recipe in {self._where}")

    def resume(self, user: str) -> None:
        self._require(Status.PAUSED)
        self._acknowledge(user, [PROBLEM_ALARM])
        self.status, self.problem = Status.RUNNING, ""
        self._record("resumed", user, f"Resumed the recipe in {self._where}")
        self.advance(self._station.clock.now())

    def abort(self, user: str) -> None:
        self._require(Status.RUNNING, Status.PAUSED)
        self._acknowledge(user)
        self._halt(Status.ABORTED, self._station.clock.now())
        self.problem = ""
        self._record("aborted", user, f"Aborted the recipe in {self._where}")

    def skip(self, number: int, user: str) -> None:
        """`number` is the phase that the operator saw, so that a second tap cannot skip another."""
        self._require_phase(number)
        now = self._station.clock.now()
        self._acknowledge(user)
        self._halt(self.status, now)
        self._record("skipped", user, f"Skipped {self._where}")
        self._next()
        self.advance(now)

    def confirm(self, number: int, user: str) -> None:
        self._require_phase(number)
        action, now = self.phase.action, self._station.clock.now()
        if not (isinstance(action, Prompt) and self.progress.begun):
            raise Refused(f"nothing waits to be confirmed in {self._where}")
        if action.culture:
            self.performer.inoculate(action.culture, now)
        self._acknowledge(user)
        self._record("confirmed", user, f"Confirmed: {action.message}", culture=dict(action.culture))
        self._next()
        self.advance(now)

    def advance(self, moment: float) -> None:
        """Call it every cycle, before the loops decide."""
        if self.is_active and self._ownership.mode != Mode.AUTOMATIC:
            self.performer.look_away(self.phase.action, self.progress)
        while self.status == Status.RUNNING and self._ownership.mode == Mode.AUTOMATIC:
            try:
                if not self._perform(moment):
                    return
            except Exception as error:  # the loops carry on
                cause = str(error) if isinstance(error, ValueError) else explain(error)
                self._halt(Status.PAUSED, moment)
                self.problem = f"The recipe is paused in {self._where}: {cause}"
                self._record("paused", SERVICE, self.problem)

    def state(self) -> dict[str, Any] | None:
        if self.recipe is None:
            return None
        return {
            "text": self.recipe.text,
            "status": self.status,
            "position": self.position,
            "progress": asdict(self.progress),
            "problem": self.problem,
            "in_effect": self._in_effect,
            "counted_h": self._counted_h,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Its set points, held inputs and controllers are restored by those who keep them."""
        self.recipe = parse_recipe(state["text"]).plan(self._station.plan)
        self.status, self.position, self.problem = Status(state["status"]), state["position"], state["problem"]
        self.progress = Progress(**state["progress"])
        self.performer.look_away(self.phase.action, self.progress)
        self._in_effect, self._counted_h = state["in_effect"], state["counted_h"]
        self._announce()

    def _perform(self, moment: float) -> bool:
        """Return whether the recipe has moved on."""
        phase, progress, time_h = self.phase, self.progress, self._station.programme.time_h(moment)
        if not self._in_effect:
            self._begin(moment)
            self._counted_h = time_h
        hours, self._counted_h = max(0.0, time_h - self._counted_h), max(time_h, self._counted_h)
        if self.performer.advance(phase.action, progress, hours, moment):
            self._next()
        elif phase.timeout and progress.elapsed_h >= phase.timeout.hours + progress.extra_h - 1e-9:
            self._time_out(phase.timeout.hours, phase.timeout.then, moment)
        return self.progress is not progress

    def _begin(self, moment: float) -> None:
        phase, is_new = self.phase, not self.progress.begun
        if is_new:
            details = {"name": phase.name, "type": phase.type, "text": phase.text}
            self._record("phase", SERVICE, f"Began {self._where}: {phase.text}", **details)
        self.performer.begin(phase.action, self.progress, moment)
        self._in_effect = self.progress.begun = True
        self._announce()

    def _time_out(self, hours: float, then: str, moment: float) -> None:
        what = f"The recipe waited {self.progress.elapsed_h:.3g} h in vain in {self._where}"
        self._record("timeout", SERVICE, what, then=then)
        if then == "continue":
            return self._next()
        self.progress.extra_h += hours  # so that it waits as long again when it is resumed
        self._halt(Status.ABORTED if then == "abort" else Status.PAUSED, moment)
        self.problem = f"{what}, and is {self.status}" + (", with the outputs at their safe values" * (then == "stop"))
        self._record(self.status, SERVICE, self.problem)
        if then == "stop":
            self._stop()
        return None

    def _halt(self, status: Status, moment: float) -> None:
        if self._in_effect:
            self.performer.interrupt(self.phase.action, self.progress, moment)
        self.status, self._in_effect = status, False

    def _next(self) -> None:
        assert self.recipe
        self.progress, self.problem, self._in_effect = Progress(), "", False
        if self.position + 1 < len(self.recipe.phases):
            self.position += 1
            self._announce()
        else:
            self.status = Status.FINISHED
            self._record("finished", SERVICE, f"Finished the recipe {self.recipe.name}; the run goes on as it is")

    @property
    def _where(self) -> str:
        return f"phase {self.position + 1}, '{self.phase.name}'"

    def _record(self, action: str, user: str, message: str, **details: Any) -> None:
        self._station.journal.event("recipe", user, message, action=action, number=self.position + 1, **details)
        self._announce()

    def _announce(self) -> None:
        self._station.alarms.report(PROMPT_ALARM, self.prompt or "")
        self._station.alarms.report(PROBLEM_ALARM, self.problem)
        self.changed.set()

    def _acknowledge(self, user: str, alarms: Iterable[str] = (PROMPT_ALARM, PROBLEM_ALARM)) -> None:
        """Whoever acts on a prompt or a problem has seen it."""
        for alarm_id in self._station.alarms.active.keys() & alarms:
            self._station.alarms.acknowledge(alarm_id, user)

    def _require(self, *allowed: Status) -> None:
        if self.recipe is None:
            raise Refused("no recipe has been started in this run")
        if self.status not in allowed:
            raise Refused(f"the recipe is {self.status}")

    def _require_phase(self, number: int) -> None:
        self._require(Status.RUNNING, Status.PAUSED)
        if number != self.position + 1:
            raise Refused(f"the recipe is not in phase {number} but in {self._where}")
