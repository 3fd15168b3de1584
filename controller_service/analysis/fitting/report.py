"""A fit as text, as JSON and as lines of a config."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from controller_service.analysis.fitting.fit import Fit
from controller_service.settings.equations.building import stated_range
from controller_service.settings.equations.model import EquationModel
from controller_service.settings.loading import Config
from controller_service.settings.sections.model import model_title


def snippet(fit: Fit) -> str:
    """Return the determined parameters as TOML, or nothing if there are none."""
    lines = [f"{name} = {_as_toml(fit, name, written)}" for name, written in _determined(fit).items()]
    misfit = any(noise.misfit for noise in fit.solution.noise.values())
    title = model_title(fit.model_key, "parameters") + "  # from a model that did not fit the data" * misfit
    return "\n".join([title, *lines, ""]) if lines else ""


def _as_toml(fit: Fit, name: str, written: str) -> str:
    """A parameter of typed equations keeps the range that the config states."""
    model, unit = fit.problem.model, fit.parameters[name].unit
    variable = next(each for each in model.parameters if each.name == name)
    ends = stated_range(variable) if isinstance(model, EquationModel) else {}
    texts = {"value": written} | {key: f"{end:.12g} {unit}".rstrip() for key, end in ends.items()}
    texts = {key: f'"{text}"' if unit else text for key, text in texts.items()}
    return f"{{ {', '.join(f'{key} = {text}' for key, text in texts.items())} }}" if ends else texts["value"]


def with_config_checked(fit: Fit, config: Config) -> Fit:
    """Add a warning if the rest of the config does not suit the fitted culture: a set point out of reach, say."""
    try:
        replace(config, file=config.file.with_model_values(fit.model_key, "parameters", _determined(fit))).plan()
    except ValueError as error:
        return replace(fit, warnings=[*fit.warnings, f"With these values the config needs another change. {error}"])
    return fit


def as_json(fit: Fit) -> dict[str, Any]:
    units = _units(fit)
    parameters = {
        name: {"value": each.value, "unit": each.unit, "interval": each.interval, "determined": bool(each.interval)}
        for name, each in fit.parameters.items()
    }
    measurements = {
        name: {
            "count": len(fit.solution.at.residuals[name]),
            "noise_sd": noise.deviation,
            "unit": units[name],
            "fits": not noise.misfit,
        }
        for name, noise in fit.solution.noise.items()
    }
    return {
        "parameters": parameters,
        "fixed": {name: {"value": value, "unit": units[name]} for name, value in fit.fixed.items()},
        "start": {name: {"value": value, "unit": units[name]} for name, value in fit.start.items()},
        "measurements": measurements,
        "warnings": fit.warnings,
        "snippet": snippet(fit),
    }


def as_lines(fit: Fit) -> Iterator[str]:
    units = _units(fit)
    rows = [("Parameter", "Config", "Fitted", "95 % interval", "Unit")]
    for name, each in fit.parameters.items():
        found = (f"{each.value:.5g}", "{:.5g} to {:.5g}".format(*each.interval)) if each.interval else ()
        rows.append((name, f"{each.configured:.5g}", *(found or ("-", "not determined")), each.unit))
    rows += [(name, f"{value:.5g}", "-", "not fitted", units[name]) for name, value in fit.fixed.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    yield ""
    for name, noise in fit.solution.noise.items():
        count = len(fit.solution.at.residuals[name])
        yield f"{name}: {count} values, noise {noise.deviation:.3g} {units[name]}".rstrip()
    yield "Start: " + ", ".join(f"{name} {value:.4g} {units[name]}".rstrip() for name, value in fit.start.items())
    for warning in fit.warnings:
        yield "\n" + textwrap.fill(f"Warning: {warning}", 110, subsequent_indent="  ", break_on_hyphens=False)
    if lines := snippet(fit):
        yield "\n# Set these keys in the config's table of this name, and keep its other keys.\n" + lines.rstrip()


def _determined(fit: Fit) -> dict[str, str]:
    return {name: f"{each.value:.6g} {each.unit}".rstrip() for name, each in fit.parameters.items() if each.interval}


def _units(fit: Fit) -> dict[str, str]:
    model = fit.problem.model
    return {each.name: each.unit for each in (*model.observables, *model.parameters)}
