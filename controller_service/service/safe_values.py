"""Writes safe values with no service running: those of configs as they are now, and as they were last run."""

import asyncio
import time
from collections.abc import Hashable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

import typer

from controller_service.core.background import in_background
from controller_service.core.failures import explain
from controller_service.runtime.io.devices import Devices
from controller_service.runtime.recovery.checkpoint_file import note_made_safe
from controller_service.runtime.timing.clock import Clock
from controller_service.service.exclusive import InUse, holding_outputs, is_real, is_served, places
from controller_service.service.last_use import LastUse, Mark, last_uses, only_outputs
from controller_service.service.shutdown import exit_request
from controller_service.settings.loading import ConfigError, load_config
from controller_service.settings.plan import ReactorPlan
from controller_service.studies.simulation.assembly import provide_bench
from drivers.contract import Context


@dataclass
class SafeValueReport:
    confirmed: dict[str, str] = field(default_factory=dict)  # by place: the output and its value, in words
    failed: dict[str, str] = field(default_factory=dict)  # by place: the output and the cause
    kept: dict[str, str] = field(default_factory=dict)  # by place: that the output is not written, in words


def make_safe(sources: Sequence[str]) -> None:
    """Raises RuntimeError if an output may still be running, or else ValueError if a config is unknown."""
    uses, unreadable = last_uses(), []
    problems: list[str] = []
    copies: list[ReactorPlan] = []
    present: list[ReactorPlan] = []
    edited: list[ReactorPlan] = []
    for source in sources:
        own = [use for use in uses if use.is_from([source])]
        try:
            plan = _plan(source)
        except Exception as error:  # a plug-in may be broken too
            if served := next((use for use in own if use.record.state), None):
                copies += _copies([served], problems, whole=True)
            copies += _copies([use for use in own if use is not served], problems)
            if served or any(use.marked(Mark.RUNNING) for use in own):
                typer.echo(f"Warning: {error}\n{source}: using the copy that it last ran with", err=True)
            if not served:
                unreadable.append(
                    f"{error}\n{source}: this user has run no service with it, so its outputs are unknown"
                )
            continue
        present.append(plan)
        left = [use for use in own if use.marked(Mark.RUNNING)]
        copies += _copies(left, problems)
        if not all(use.is_copy_of(plan) for use in left):
            typer.echo(f"{source} has changed, so the copy that it last ran with is used too", err=True)
            edited.append(plan)
    with ExitStack() as locks:
        try:
            locks.enter_context(holding_outputs(copies + present))
        except (InUse, OSError) as error:  # it may hang, so try all the same
            problems.append(f"{error}. It may overwrite these values")
        outcome = SafeValueReport()
        _write(copies + present, outcome)
        _write(edited, outcome)  # the edit may be what it takes to reach a device
        _settle(uses, outcome)
    for line in (outcome.kept | outcome.confirmed).values():
        typer.echo(line)
    if problems or outcome.failed:
        raise RuntimeError("\n".join([*unreadable, *problems, *outcome.failed.values()]))
    if unreadable:
        raise ValueError("\n".join(unreadable))


def stop_left_running(uses: Sequence[LastUse]) -> list[str]:
    """Make safe what these left running and no fermentd has now. Return what may still be running."""
    problems: list[str] = []
    plans, outcome = [], SafeValueReport()
    with ExitStack() as locks:
        for plan in _copies(uses, problems):
            free = []
            for name in filter(lambda each: is_real(plan, each), plan.actuation.outputs):
                with suppress(InUse):
                    locks.enter_context(holding_outputs([only_outputs(plan, [name])]))
                    free.append(name)
            plans.append(only_outputs(plan, free))
        _write(plans, outcome)
        _settle(uses, outcome)
    for line in outcome.confirmed.values():
        typer.echo(f"{line}: it was left without a service, and is now at its safe value", err=True)
    return [*problems, *outcome.failed.values()]


def stop_after_failed_start(sources: Sequence[str]) -> None:
    """A service that crashed has left its pumps running, and the one that should take them over does not start."""
    if not (uses := [use for use in last_uses() if use.marked(Mark.RUNNING)]):
        return
    wanted: set[str] = set()
    for source in sources:
        with suppress(Exception):
            wanted.update(places(_plan(source)).values())
    for problem in stop_left_running([use for use in uses if use.is_from(sources) or use.outputs_at(wanted)]):
        typer.echo(f"Error: {problem}", err=True)


def _plan(source: str) -> ReactorPlan:
    config = load_config(source)
    try:
        return config.plan()
    except ConfigError:
        plan = config.plan(uncalibrated=True)  # stopping a pump needs no calibration
        calibrated = (each for name, each in plan.actuation.outputs.items() if config.file.outputs[name].calibration)
        if any(output.safe and not output.is_kept for output in calibrated):
            raise
        return plan


def _copies(uses: Sequence[LastUse], problems: list[str], *, whole: bool = False) -> list[ReactorPlan]:
    """Return the plans of the outputs that were left running, or of all."""
    plans = []
    for use in uses:
        if names := list(use.record.places) if whole else use.marked(Mark.RUNNING):
            try:
                plans.append(only_outputs(use.plan(), names))
            except Exception as error:  # a plug-in may be gone
                problems.append(f"{use.record.reactor}: {' and '.join(names)} MAY STILL BE RUNNING: {error}")
    return plans


def _write(plans: Sequence[ReactorPlan], outcome: SafeValueReport) -> None:
    """Leave out what is confirmed already. Of several plans for one place, the first counts."""
    taken, parts = set(outcome.confirmed), []
    for plan in plans:
        new = {name: place for name, place in places(plan).items() if place not in taken}
        taken.update(new.values())
        for name in new.keys() & plan.actuation.kept:
            outcome.kept[new.pop(name)] = f'{plan.name}: {name} is left as it is (safe = "keep")'
        if new:
            parts.append((plan, new))
    if parts:
        asyncio.run(_write_side_by_side(parts, outcome))


async def _write_side_by_side(parts: Sequence[tuple[ReactorPlan, dict[str, str]]], outcome: SafeValueReport) -> None:
    clock = Clock()
    resources: dict[Hashable, Any] = {}  # one line may serve several reactors
    opened: list[Devices] = []

    async def write(plan: ReactorPlan, place_of: dict[str, str]) -> None:
        try:
            provide_bench(plan, clock, resources)
            devices = Devices(only_outputs(plan, place_of), clock, Context(clock, plan.name, resources))
            opened.append(devices)
            async with in_background(writer.run() for writer in devices.writers):
                failed = await devices.insist()
        except Exception as error:  # one that fails holds up no other
            failed = dict.fromkeys(place_of, explain(error))
        for name, place in place_of.items():
            output = plan.actuation.outputs[name]
            if name in failed:
                outcome.failed[place] = f"{plan.name}: {name} MAY STILL BE RUNNING: {failed[name]}"
            else:
                outcome.failed.pop(place, None)
                outcome.confirmed[place] = f"{plan.name}: {name} = {output.safe:g} {output.unit}"

    with exit_request():  # no signal cuts this short
        await asyncio.gather(*(write(*part) for part in parts))
        await asyncio.gather(*(devices.close() for devices in opened))


def _settle(uses: Sequence[LastUse], outcome: SafeValueReport) -> None:
    """Note since when the outputs stand still, so that the next start does not count their flow."""
    for use in uses:
        record = use.record
        names = [name for name in use.marked(Mark.RUNNING) if name in record.safe]
        names = [name for name in names if record.places[name] in outcome.confirmed]
        kept = [name for name in use.outputs_at(outcome.kept) if name not in record.safe]
        if not (names or kept) or (record.state and is_served(record.reactor, record.state)):
            continue
        if names and record.state and record.state.is_dir():
            try:
                note_made_safe(record.state, record.reactor, {name: record.safe[name] for name in names}, time.time())
            except OSError as error:
                typer.echo(f"Warning: {record.state} cannot be told that the outputs stand still: {error}", err=True)
        use.unmark(Mark.RUNNING, names + kept)
