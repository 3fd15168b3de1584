"""An analysis, as figures and as text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controller_service.analysis.stability.equilibria import Equilibrium
from controller_service.analysis.stability.feeding_laws.verdict import Verdict
from controller_service.analysis.stability.scan import ParameterScan
from controller_service.analysis.stability.system import System

_EIGENVALUES_SHOWN = 4


@dataclass(frozen=True)
class Analysis:
    name: str
    system: System
    equilibria: Sequence[Equilibrium]
    controllable: bool
    observable: bool
    verdict: Verdict | None
    scan: ParameterScan | None


def as_figures(analysis: Analysis) -> dict[str, Any]:
    """Return values that JSON can hold."""
    result: dict[str, Any] = {
        "config": analysis.name,
        "closed_loop": bool(analysis.system.setup.laws),
        "equilibria": [_equilibrium(each, analysis) for each in analysis.equilibria],
        "structurally_controllable": analysis.controllable,
        "structurally_observable": analysis.observable,
    }
    if verdict := analysis.verdict:
        found = verdict.conditions
        margins = {
            "washout": found.washout_margin if found.washout_margin < 1e300 else None,
            "strong_batch": found.strong_batch_margin,
            "weak_batch": found.weak_batch_margin,
            "toxic": found.toxic_margin,
        }
        result |= {"avoids_washout": found.avoids_washout, "avoids_batch": found.avoids_batch, "margins": margins}
        result |= {"globally_stable": verdict.globally_stable, "verdict": verdict.text, "warnings": verdict.warnings}
    if scan := analysis.scan:
        points = [{"kind": each.kind, "value": each.value, "state": each.values} for each in scan.bifurcations]
        result |= {"scan": scan.name, "bifurcations": points, "unstable": scan.unstable}
    return result


def _equilibrium(equilibrium: Equilibrium, analysis: Analysis) -> dict[str, Any]:
    model, values = analysis.system.setup.model, equilibrium.values
    states = {each.name: values[each.name] for each in (*model.lumped.states, *model.states) if each.size == 1}
    inputs = {each.name: values[each.name] for each in model.inputs}
    return {
        "state": states,
        "inputs": inputs,
        "outputs": {name: value for name, value in values.items() if name not in states | inputs},
        "stable": equilibrium.stable,
        "isolated": equilibrium.isolated,
        "eigenvalues": [[each.real, each.imag] for each in equilibrium.eigenvalues.tolist()],
    }


def as_lines(analysis: Analysis) -> list[str]:
    setup = analysis.system.setup
    units = {each.name: each.unit for each in (*setup.model.observables, *setup.model.inputs)}
    how = "in closed loop, with exact and continuous measurements" if setup.laws else "with its inputs held"
    lines = [f"{analysis.name}, {how}", "", f"Equilibria: {len(analysis.equilibria) or 'none'}"]
    for equilibrium in analysis.equilibria:
        shown = _equilibrium(equilibrium, analysis)
        values = (
            f"{name} {value:.5g} {units[name]}".rstrip() for name, value in (shown["state"] | shown["inputs"]).items()
        )
        lines += [f"  {_kind(equilibrium)}: {', '.join(values)}", f"    eigenvalues (1/h): {_eigenvalues(equilibrium)}"]
    lines += ["", f"Structurally controllable from its inputs: {_yes(analysis.controllable)}"]
    lines += [f"Structurally observable from its measurements: {_yes(analysis.observable)}"]
    return (
        lines
        + (_verdict(analysis.verdict) if analysis.verdict else [])
        + (_scan(analysis.scan) if analysis.scan else [])
    )


def _yes(holds: bool) -> str:
    return "yes" if holds else "no"


def _kind(equilibrium: Equilibrium) -> str:
    leading = equilibrium.eigenvalues[0]
    if equilibrium.stable:
        return "stable"
    if leading.real < 1e-9:
        return "neutral"
    return "unstable, oscillating" if leading.imag else "unstable"


def _eigenvalues(equilibrium: Equilibrium) -> str:
    values = equilibrium.eigenvalues.tolist()
    shown = ", ".join(f"{each:.4g}" if each.imag else f"{each.real + 0:.4g}" for each in values[:_EIGENVALUES_SHOWN])
    more = f" and {len(values) - _EIGENVALUES_SHOWN} further left" if len(values) > _EIGENVALUES_SHOWN else ""
    return shown + more + ("" if equilibrium.isolated else " (it may be one of a line of equilibria)")


def _verdict(verdict: Verdict) -> list[str]:
    found = verdict.conditions
    strong = f"strongly, margin {found.strong_batch_margin:.3g} 1/h"
    batch = strong if found.strong_batch_margin else f"weak margin {found.weak_batch_margin:.3g}"
    lines = ["", f"Avoids washout: {_yes(found.avoids_washout)} (margin {found.washout_margin:.3g} 1/h)"]
    if found.toxic_margin is not None:
        lines.append(f"Avoids toxic substrate: {_yes(found.toxic_margin > 0)} (margin {found.toxic_margin:.3g})")
    lines += [
        f"Avoids batch: {_yes(found.avoids_batch)} ({batch})",
        f"Globally stable: {_yes(verdict.globally_stable)}",
    ]
    return [*lines, "", *(verdict.warnings or [verdict.text])]


def _scan(scan: ParameterScan) -> list[str]:
    lines = ["", f"Scan of {scan.name} from {scan.cuts[0].value:g} to {scan.cuts[-1].value:g}:"]
    lines += [f"  {each.kind} point at {each.value:.5g}" for each in scan.bifurcations] or ["  no bifurcation"]
    ranges = ", ".join(f"{low:.5g} to {high:.5g}" for low, high in scan.unstable)
    return [*lines, f"  the productive equilibrium is unstable: {ranges or 'nowhere'}"]
