"""Takes a reactor through a recipe."""

import asyncio
import secrets
from collections.abc import Callable, Mapping
from dataclasses import asdict
from enum import StrEnum
from typing import Any

from controller_service.core.failures import Refused, explain
from controller_service.core.modes import Mode
from controller_service.runtime.loops.modes import LoopModes
from controller_service.runtime.recipes.phase_executor import PhaseExecutor, Progress
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.station import Station
from controller_service.settings.phases import Phase, Prompt, Recipe
from controller_service.settings.recipes.loading import parse_recipe

PROMPT_ALARM = "prompt"
PROBLEM_ALARM = "recipe"


class Status(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"
    ABORTED = "aborted"


class Need(StrEnum):
    """What a person must do before a recipe can act."""

    RESUME = "resume"
    AUTOMATIC = "automatic"


_ADVICE = {Need.RESUME: "it is resumed", Need.AUTOMATIC: "the mode is automatic"}


class RecipeSequencer:
    """A recipe acts only in automatic mode. Pausing, skipping and aborting leave set points and inputs as they are.

    Once a prompt or a problem has held it up, it has an alarm until it really goes on.
    """

    def __init__(self, station: Station, modes: LoopModes, executor: PhaseExecutor, stop: Callable[[], None]) -> None:
        self.executor = executor
        self.changed = asyncio.Event()  # set at each step; whoever waits for it clears it
        self._station = station
        self._modes = modes
        self._stop = stop
        self.forget()

    def forget(self) -> None:
        self.recipe: Recipe | None = None
        self.start_id = ""  # tells this start from any other, also of the same recipe
        self.status = Status.FINISHED
        self.position = 0
        self.progress = Progress()
        self._cause = ""  # why it paused or aborted itself
        self._held_up = False  # by a prompt that has been answered, or by a cause, and it has not gone on since
        self._in_effect = False  # whether the phase has been begun, or taken up again since a pause
        self._counted_h = 0.0  # on the set points' clock
        self._announce()

    @property
    def is_active(self) -> bool:
        return self.status in (Status.RUNNING, Status.PAUSED)

    @property
    def running(self) -> Recipe | None:
        """The recipe, unless it is paused or over. Only then does it own set points and loops."""
        return self.recipe if self.status == Status.RUNNING else None

    @property
    def phase(self) -> Phase:
        assert self.recipe
        return self.recipe.phases[self.position]

    @property
    def prompt(self) -> str | None:
        """What the operator is being asked."""
        asking = self.is_active and self.progress.begun
        return action.message if asking and isinstance(action := self.phase.action, Prompt) else None

    @property
    def needs(self) -> list[Need]:
        """What keeps a recipe that is under way from acting."""
        unmet = {Need.RESUME: self.status == Status.PAUSED, Need.AUTOMATIC: self._modes.mode != Mode.AUTOMATIC}
        return [need for need, is_unmet in unmet.items() if is_unmet and self.is_active]

    @property
    def paused_itself(self) -> bool:
        return self.status == Status.PAUSED and bool(self._cause)

    @property
    def problem(self) -> str:
        """Why the culture waits, unless a person chose that."""
        is_stopped = self._modes.mode == Mode.SAFE
        if self._cause:
            return self._cause + "; the reactor is in safe mode" * is_stopped
        if self._held_up and self.needs:
            return f"The recipe stands still in {self._where}, until {self._until}"
        if self._held_up and is_stopped:
            return f"The recipe is {self.status}, and the reactor is still in safe mode; change the mode or end the run"
        return ""

    def start(self, recipe: Recipe, user: str, moment: float) -> None:
        self.forget()
        self.recipe, self.status, self.start_id = recipe, Status.RUNNING, secrets.token_hex(8)
        setpoints = self._station.setpoints
        setpoints.freeze((*recipe.setpoints, *setpoints.scheduled), moment)
        self._modes.fixed_by_recipe.clear()
        self._record("started", user, f"Started the recipe {recipe.name}", name=recipe.name, text=recipe.text)
        for warning in recipe.warnings:
            self._station.run_log.event("warning", SERVICE, warning)
        self.advance(moment)

    def pause(self, user: str) -> None:
        self._require(Status.RUNNING)
        self._halt(Status.PAUSED, self._station.clock.now())
        self._record("paused", user, f"Paused the recipe in {self._where}")

    def resume(self, user: str, to_automatic: Callable[[], None] | None = None) -> None:
        """`to_automatic` changes the mode, for a person who has asked for that too."""
        self._require(Status.RUNNING, Status.PAUSED)
        if not self.needs:
            raise Refused("the recipe is running")
        if to_automatic:
            to_automatic()
        elif self.status == Status.RUNNING:
            raise Refused(f"the recipe stands still because the mode is {self._modes.mode}; switch to automatic")
        self._take_up(user)
        self.advance(self._station.clock.now())

    def abort(self, user: str) -> None:
        self._require(Status.RUNNING, Status.PAUSED)
        self._acknowledge(user, PROMPT_ALARM, PROBLEM_ALARM)
        self._halt(Status.ABORTED, self._station.clock.now())
        self._cause = ""
        self._record("aborted", user, f"Aborted the recipe in {self._where}")

    def skip(self, number: int, user: str) -> None:
        """`number` is the phase that the operator saw, so that a second tap cannot skip another."""
        self.require_meant(number=number)
        now = self._station.clock.now()
        self._halt(self.status, now)
        self._record("skipped", user, f"Skipped {self._where}")
        self._move_on(user, now)

    def confirm(self, number: int, user: str) -> None:
        self.require_meant(number=number)
        action, now = self.phase.action, self._station.clock.now()
        if not (isinstance(action, Prompt) and self.progress.begun):
            raise Refused(f"nothing waits to be confirmed in {self._where}")
        if action.culture:
            self.executor.inoculate(action.culture, now)
        self._record("confirmed", user, f"Confirmed: {action.message}", culture=dict(action.culture))
        self._move_on(user, now)

    def require_meant(self, start_id: str | None = None, number: int | None = None) -> None:
        """Raise Refused unless a recipe is under way, with this start and in this phase where they are given."""
        self._require(Status.RUNNING, Status.PAUSED)
        assert self.recipe
        if start_id not in (None, self.start_id):
            raise Refused(f"that was meant for an earlier recipe; {self.recipe.name} has been started since")
        if number not in (None, self.position + 1):
            raise Refused(f"the recipe is not in phase {number} but in {self._where}")

    def advance(self, moment: float) -> None:
        """Call it every scan, before the loops decide."""
        self._report_alarms()  # the mode may have changed
        if self.is_active and self._modes.mode != Mode.AUTOMATIC:
            self.executor.look_away(self.phase.action, self.progress)
        while self.status == Status.RUNNING and self._modes.mode == Mode.AUTOMATIC:
            try:
                if not self._perform(moment):
                    return
            except Exception as error:  # the loops carry on
                cause = str(error) if isinstance(error, ValueError) else explain(error)
                self._halt(Status.PAUSED, moment)
                self._cause, self._held_up = f"The recipe is paused in {self._where}: {cause}", True
                self._record("paused", SERVICE, self.problem)

    def state(self) -> dict[str, Any] | None:
        if self.recipe is None:
            return None
        return {
            "text": self.recipe.text,
            "status": self.status,
            "position": self.position,
            "progress": asdict(self.progress),
            "problem": self._cause,
            "in_effect": self._in_effect,
            "counted_h": self._counted_h,
            "start_id": self.start_id,
            "held_up": self._held_up,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Its set points, held inputs and controllers are restored by those who keep them."""
        self.recipe = parse_recipe(state["text"]).plan(self._station.plan)
        self.status, self.position, self._cause = Status(state["status"]), state["position"], state["problem"]
        self.start_id = state.get("start_id") or secrets.token_hex(8)
        self._held_up = state.get("held_up", bool(self._cause))
        self.progress = Progress(**state["progress"])
        self.executor.look_away(self.phase.action, self.progress)
        self._in_effect, self._counted_h = state["in_effect"], state["counted_h"]
        self._announce()

    def _perform(self, moment: float) -> bool:
        """Return whether the recipe has moved on."""
        phase, progress, time_h = self.phase, self.progress, self._station.setpoints.time_h(moment)
        if not self._in_effect:
            self._begin(moment)
            self._counted_h = time_h
        hours, self._counted_h = max(0.0, time_h - self._counted_h), max(time_h, self._counted_h)
        if self.executor.advance(phase.action, progress, hours, moment):
            self._next()
        elif phase.timeout and progress.elapsed_h >= phase.timeout.hours + progress.extra_h - 1e-9:
            self._time_out(phase.timeout.hours, phase.timeout.then, moment)
        return self.progress is not progress

    def _begin(self, moment: float) -> None:
        phase, is_new = self.phase, not self.progress.begun
        if is_new:
            details = {"name": phase.name, "type": phase.type, "text": phase.text}
            self._record("phase", SERVICE, f"Began {self._where}: {phase.text}", **details)
        self.executor.begin(phase.action, self.progress, moment)
        self._in_effect = self.progress.begun = True
        self._announce()

    def _time_out(self, hours: float, then: str, moment: float) -> None:
        what = f"The recipe waited {self.progress.elapsed_h:.3g} h in vain in {self._where}"
        self._record("timeout", SERVICE, what, then=then)
        if then == "continue":
            return self._next()
        self.progress.extra_h += hours  # so that it waits as long again when it is resumed
        self._halt(Status.ABORTED if then == "abort" else Status.PAUSED, moment)
        self._cause, self._held_up = f"{what}, and is {self.status}", True
        if then == "stop":
            self._stop()
        self._record(self.status, SERVICE, self.problem)
        return None

    def _move_on(self, user: str, moment: float) -> None:
        """End the phase for a person. That also ends a pause that the phase caused, but not one that a person chose."""
        self._held_up |= self.prompt is not None
        self._acknowledge(user, PROMPT_ALARM)
        if self.paused_itself:
            self._take_up(user)
        self._next()
        self.advance(moment)

    def _take_up(self, user: str) -> None:
        self.status, self._cause = Status.RUNNING, ""
        if not self.needs:
            self._acknowledge(user, PROBLEM_ALARM)
        rest = f"; it stands still until {self._until}" if self.needs else ""
        self._record("resumed", user, f"Resumed the recipe in {self._where}{rest}")

    def _halt(self, status: Status, moment: float) -> None:
        if self._in_effect:
            self.executor.interrupt(self.phase.action, self.progress, moment)
        self.status, self._in_effect = status, False

    def _next(self) -> None:
        assert self.recipe
        self.progress, self._in_effect = Progress(), False
        if self.position + 1 < len(self.recipe.phases):
            self.position += 1
            self._announce()
        else:
            self.status = Status.FINISHED
            self._record("finished", SERVICE, f"Finished the recipe {self.recipe.name}; the run goes on as it is")

    @property
    def _where(self) -> str:
        return f"phase {self.position + 1}, '{self.phase.name}'"

    @property
    def _until(self) -> str:
        return " and ".join(_ADVICE[need] for need in self.needs)

    def _record(self, action: str, user: str, message: str, **details: Any) -> None:
        self._station.run_log.event("recipe", user, message, action=action, number=self.position + 1, **details)
        self._announce()

    def _announce(self) -> None:
        self._report_alarms()
        self.changed.set()

    def _report_alarms(self) -> None:
        problem = self.problem
        self._held_up = bool(problem)
        self._station.alarms.report(PROMPT_ALARM, self.prompt or "")
        self._station.alarms.report(PROBLEM_ALARM, problem)

    def _acknowledge(self, user: str, *alarms: str) -> None:
        """Whoever ends a prompt or a problem has seen it."""
        for alarm_id in self._station.alarms.active.keys() & alarms:
            self._station.alarms.acknowledge(alarm_id, user)

    def _require(self, *allowed: Status) -> None:
        if self.recipe is None:
            raise Refused("no recipe has been started in this run")
        if self.status not in allowed:
            raise Refused(f"the recipe is {self.status}")
