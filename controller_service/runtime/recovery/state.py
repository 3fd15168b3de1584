"""Takes a reactor's state, and brings it back after a crash or a pause."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from controller_service.core.failures import explain, in_words
from controller_service.core.modes import OPERATOR
from controller_service.historian.records import RunEnded
from controller_service.runtime.reactor import RECOVERY_ALARM, RUN_ENDED, Halt, Mode, Reactor
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.safety.gate import SafetyGate

_GRACE = 60.0  # s at least, for the cause of an alarm to be found again


def capture(reactor: Reactor) -> dict[str, Any]:
    """Return values that JSON can hold, and that nothing will change."""
    station, gate, run, kept = reactor.station, reactor.station.gate, reactor.run, reactor.kept
    state = {
        "saved": station.clock.utc(),
        "clock_offset": station.clock.offset,
        "halt": reactor.halt,
        "stops": reactor.stops,
        "gate": gate.state(),
        "inventory": station.inventory.state(),
        "safeguarding": reactor.interlock_monitor.state(),
        "alarms": station.alarms.state(),
    }
    if run is None:
        return state
    return state | {
        "run": {
            "name": run.name,
            "started_ms": run.started_ms,
            "config": _fingerprint(reactor.plan.config_text),
            "mode": kept.mode if kept else reactor.mode,
            "may_resume": kept is None or kept.may_resume,
            **reactor.modes.state(),
            "by_hand": dict(kept.by_hand) if kept else reactor.by_hand,
            "making_room": {name: gate.target(name) for name in gate.owners if _is_making_room(gate, name)},
            "programme": station.setpoints.state(station.clock.now()),
            "loops": {loop.name: loop.state() for loop in reactor.loops},
            "recipe": reactor.sequencer.state(),
        }
    }


def saved_at(saved: Mapping[str, Any]) -> float:
    """Return when a checkpoint was written, by the PC's own clock, which may have been set during the run."""
    return float(saved["saved"] + saved.get("clock_offset", 0.0))


def recover(reactor: Reactor, saved: Mapping[str, Any], now_utc: float) -> None:
    """Take up what a checkpoint holds. `now_utc` is by the PC's own clock. A failure leaves it safe, with an alarm."""
    reactor.station.inventory.on_change = lambda: None  # a review of half the state would clear alarms that stand
    try:
        gap = now_utc - saved_at(saved)
        _recover_bench(reactor, saved, gap)
        if "run" in saved:
            _recover_run(reactor, saved, gap)
        elif saved["outdated"]:
            problem = f"A stop or a bottle's level may have been lost, because {_why_outdated(saved)}"
            reactor.station.alarms.report(RECOVERY_ALARM, problem)
    except Exception as error:  # the state of a plug-in may have changed its shape
        if reactor.run:
            reactor.end_run(SERVICE)
        problem = f"The state before the restart could not be restored ({explain(error)}). Check the volume and bottles"
        reactor.station.alarms.report(RECOVERY_ALARM, problem)
    reactor.station.inventory.on_change = reactor.interlock_monitor.review
    reactor.interlock_monitor.review()


def start_afresh(reactor: Reactor, cause: str) -> None:
    """Note that there was a state before the restart, and that it is lost."""
    reactor.station.gate.forget()
    reactor.station.inventory.forget()
    problem = f"The reactor starts afresh, in safe mode: {cause}. Check the volume and bottles"
    reactor.station.alarms.report(RECOVERY_ALARM, problem)


def notice_pause(reactor: Reactor, gap: float) -> None:
    """Carry on after the PC has slept, or the service stood still, for `gap` seconds."""
    if reactor.run is None:
        return
    reactor.station.setpoints.leave_out(gap)
    reactor.restart_cycles()
    what = f"The service stood still for {in_words(gap)}, while the outputs stayed as they were"
    reactor.station.run_log.event("pause", SERVICE, what, gap_s=gap)
    if reactor.mode != Mode.SAFE and (objection := _objection(reactor, gap)):
        reactor.stop(SERVICE)
        reactor.station.alarms.report(
            RECOVERY_ALARM, f"{what}. They are now sent their safe values, because {objection}"
        )


def _recover_bench(reactor: Reactor, saved: Mapping[str, Any], gap: float) -> None:
    station, plan = reactor.station, reactor.plan
    halt = saved.get("halt", Halt.STOP if saved.get("run", {}).get("mode") == Mode.SAFE else None)
    reactor.restore_halt(halt and Halt(halt), saved.get("stops", 0))
    periods = [*(each.period for each in plan.loops.values()), *(each.refresh for each in plan.devices.values())]
    station.alarms.restore(saved["alarms"], max(_GRACE, 3 * max(periods)))
    if (alarm := saved["alarms"].get("active", {}).get(RECOVERY_ALARM)) and alarm["stage"] != "kept":
        station.alarms.report(RECOVERY_ALARM, alarm["message"], alarm["stage"])  # nothing else would report it
    stops = {name: (utc - saved_at(saved), value) for name, (utc, value) in saved.get("made_safe", {}).items()}
    gate = saved.get("gate") or {"outputs": _outputs_from_flows(reactor, saved["inventory"]["flows"])}
    outputs = {name: each for name, each in gate["outputs"].items() if stops.get(name, (-1,))[0] < 0}
    station.gate.restore({**gate, "outputs": outputs})
    if "safeguarding" in saved:
        reactor.interlock_monitor.restore(saved["safeguarding"])
    station.inventory.restore(saved["inventory"], max(gap, 0.0), stops)


def _outputs_from_flows(reactor: Reactor, flows: Mapping[str, float]) -> dict[str, Any]:
    """An older checkpoint has only the pumps' flows."""
    scales, outputs = reactor.plan.safeguards.flow_scales, reactor.plan.actuation.outputs
    values = {name: flow / scales[name] for name, flow in flows.items() if name in scales}
    return {
        name: {"confirmed": each, "possible": [each, each], "unit": outputs[name].unit} for name, each in values.items()
    }


def _recover_run(reactor: Reactor, saved: Mapping[str, Any], gap: float) -> None:
    station, run = reactor.station, saved["run"]
    mode = Mode(run["mode"])
    objection = _why_outdated(saved) if saved["outdated"] else _objection(reactor, gap)
    if not run.get("may_resume", True):
        objection = "the service was shut down with Ctrl-C, or in manual mode"
    if run["config"] != _fingerprint(reactor.plan.config_text, as_first_released="halt" not in saved):
        station.run_log.sink.put(RunEnded(run["name"], round(1000 * saved["saved"])))
        was_running = mode == Mode.AUTOMATIC and not objection
        problem = f"The run {run['name']} was cut off, and ends: the config has changed"
        station.alarms.report(RECOVERY_ALARM, problem, RUN_ENDED if was_running else "")
        return
    reactor.rejoin_run(run["name"], run["started_ms"], run)
    station.setpoints.restore(run["programme"])
    for loop in reactor.loops:
        loop.restore(run["loops"][loop.name])
    if run.get("recipe"):
        reactor.sequencer.restore(run["recipe"])
    what = f"The run was cut off in {mode} mode" + (f" for {in_words(gap)}" if gap >= 0 else "")
    station.run_log.event("recovery", SERVICE, what, gap_s=gap, resumed=not objection)
    if mode == Mode.SAFE or objection:
        reactor.set_mode(Mode.SAFE, SERVICE)
        if mode != Mode.SAFE or saved["outdated"]:
            where = "in safe mode" if station.inventory.may_be_running else "at the safe values"
            station.alarms.report(RECOVERY_ALARM, f"{what}. It waits {where}, because {objection}")
        return
    reactor.set_mode(mode, SERVICE)
    if mode == Mode.MANUAL:
        station.gate.request(OPERATOR, run["by_hand"])
    for name, value in run.get("making_room", {}).items():  # a loop that is held asks for nothing
        station.gate.request(station.gate.owners[name], {name: value})


def _is_making_room(gate: SafetyGate, name: str) -> bool:
    return gate.is_held(name) and gate.makes_room(name) and not gate.is_safe(name)


def _why_outdated(saved: Mapping[str, Any]) -> str:
    if "damage" in saved:
        return f"{saved['damage']}; a spare copy was used, so check the volume and bottles"
    return "its last checkpoint could not be written"


def _objection(reactor: Reactor, gap: float) -> str:
    policy = reactor.plan.recovery
    if policy.restart == "safe":
        return 'recovery.restart is "safe"'
    if gap < 0:
        return "the PC's clock has gone back, so the gap is unknown"
    return f"recovery.longest_gap is {in_words(policy.longest_gap)}" if gap > policy.longest_gap else ""


@lru_cache(maxsize=256)
def _fingerprint(config_text: str, as_first_released: bool = False) -> str:
    """Comments and layout do not count. Nor do keys that the first release lacked, for a run that it began."""
    tables = tomllib.loads(config_text)
    if as_first_released:
        setpoints = tables.get("setpoints", {})
        setpoints |= {name: each["value"] for name, each in setpoints.items() if isinstance(each, dict)}
        for path in (("recovery", "on_shutdown"), ("alarms", "built_in", "unfed")):
            _remove(tables, *path)
    return hashlib.sha256(json.dumps(tables, sort_keys=True, default=str).encode()).hexdigest()


def _remove(table: dict[str, Any], key: str, *inner: str) -> bool:
    """Also remove the tables that this leaves empty. Return whether `key` is gone."""
    if key not in table or (inner and not (_remove(table[key], *inner) and not table[key])):
        return False
    del table[key]
    return True
