"""Takes a reactor's state, and brings it back after a crash or a pause."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from controller_service.historian.records import RunEnded
from controller_service.runtime.failures import explain
from controller_service.runtime.gate import OPERATOR
from controller_service.runtime.journal import SERVICE
from controller_service.runtime.reactor import RECOVERY_ALARM, Mode, Reactor


def capture(reactor: Reactor) -> dict[str, Any]:
    """Return values that JSON can hold, and that nothing will change."""
    station, run = reactor.station, reactor.run
    state = {"saved": station.clock.utc(), "inventory": station.inventory.state(), "alarms": station.alarms.state()}
    if run is None:
        return state
    gate = station.gate
    by_hand = [name for name, owner in gate.owners.items() if owner == OPERATOR and not gate.is_safe(name)]
    return state | {
        "run": {
            "name": run.name,
            "started_ms": run.started_ms,
            "config": _fingerprint(reactor.plan.config_text),
            "mode": reactor.kept.mode if reactor.kept else reactor.mode,
            "may_resume": reactor.kept is None or reactor.kept.may_resume,
            "held": dict(reactor.held),
            "by_hand": {name: gate.samples([name])[name].value for name in by_hand},
            "programme": station.programme.state(station.clock.now()),
            "loops": {loop.name: loop.state() for loop in reactor.loops},
            "recipe": reactor.conductor.state(),
        }
    }


def recover(reactor: Reactor, saved: Mapping[str, Any], now_utc: float) -> None:
    """Take up what a checkpoint holds. `now_utc` is by the PC's own clock. A failure leaves it safe, with an alarm."""
    station, gap = reactor.station, now_utc - saved["saved"]
    try:
        station.inventory.restore(saved["inventory"], max(gap, 0.0))
        station.alarms.restore(saved["alarms"])
        if "run" in saved:
            _recover_run(reactor, saved, gap)
    except Exception as error:  # the state of a plug-in may have changed its shape
        if reactor.run:
            reactor.end_run(SERVICE)
        station.alarms.report(RECOVERY_ALARM, f"The state before the restart could not be restored ({explain(error)})")


def notice_pause(reactor: Reactor, gap: float) -> None:
    """Carry on after the PC has slept, or the service stood still, for `gap` seconds."""
    if reactor.run is None:
        return
    reactor.station.programme.leave_out(gap)
    reactor.restart_cycles()
    what = f"The service stood still for {_in_words(gap)}, while the outputs stayed as they were"
    reactor.station.journal.event("pause", SERVICE, what, gap_s=gap)
    if reactor.mode != Mode.SAFE and (objection := _objection(reactor, gap)):
        reactor.stop(SERVICE)
        reactor.station.alarms.report(RECOVERY_ALARM, f"{what}. They are now safe, because {objection}")


def _recover_run(reactor: Reactor, saved: Mapping[str, Any], gap: float) -> None:
    station, run = reactor.station, saved["run"]
    if run["config"] != _fingerprint(reactor.plan.config_text):
        station.journal.sink.put(RunEnded(run["name"], round(1000 * saved["saved"])))
        station.alarms.report(RECOVERY_ALARM, f"The run {run['name']} was cut off, and ends: the config has changed")
        return
    reactor.rejoin_run(run["name"], run["started_ms"], run["held"])
    station.programme.restore(run["programme"])
    for loop in reactor.loops:
        loop.restore(run["loops"][loop.name])
    if run.get("recipe"):
        reactor.conductor.restore(run["recipe"])
    mode = Mode(run["mode"])
    objection = "its last checkpoint could not be written" if saved["outdated"] else _objection(reactor, gap)
    if not run.get("may_resume", True):
        objection = "the service was shut down with Ctrl-C, or in manual mode"
    what = f"The run was cut off in {mode} mode" + (f" for {_in_words(gap)}" if gap >= 0 else "")
    station.journal.event("recovery", SERVICE, what, gap_s=gap, resumed=not objection)
    if mode == Mode.SAFE or objection:
        reactor.set_mode(Mode.SAFE, SERVICE)
        if mode != Mode.SAFE:
            station.alarms.report(RECOVERY_ALARM, f"{what}. It waits at the safe values, because {objection}")
        return
    reactor.set_mode(mode, SERVICE)
    if mode == Mode.MANUAL:
        station.gate.request(OPERATOR, run["by_hand"])


def _objection(reactor: Reactor, gap: float) -> str:
    policy = reactor.plan.recovery
    if policy.restart == "safe":
        return 'recovery.restart is "safe"'
    if gap < 0:
        return "the PC's clock has gone back, so the gap is unknown"
    return f"recovery.longest_gap is {_in_words(policy.longest_gap)}" if gap > policy.longest_gap else ""


def _in_words(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )


@lru_cache(maxsize=256)
def _fingerprint(config_text: str) -> str:
    """Comments and layout do not count."""
    return hashlib.sha256(json.dumps(tomllib.loads(config_text), sort_keys=True, default=str).encode()).hexdigest()
