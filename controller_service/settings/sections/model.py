"""Plans the model and its values."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

from pydantic import TypeAdapter

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import read_deviations, read_values
from controller_service.settings.plugins import load_plugin
from controller_service.settings.tables import ModelTable, UncertaintyTable
from drivers.units import parse_quantity
from process_models.model import Model, defaults
from process_models.uncertainty import Uncertainty


def plan_model(table: ModelTable | None) -> tuple[Model, dict[str, float], dict[str, float], Uncertainty]:
    """Return the model, all of its parameters, the start values that were given, and the uncertainty."""
    if table is None:
        return Model(), {}, {}, Uncertainty()
    with at_key("type"):
        kind = load_plugin("model", table.type, Model)
    model = build_model(kind, table.options)
    with at_key("parameters"):
        parameters = defaults(model.parameters) | read_values(table.parameters, model.parameters, "parameter")
    with at_key("initial"):
        initial = read_values(table.initial, model.starts + model.inputs, "state or input")
    with at_key("uncertainty"):
        return model, parameters, initial, _read_uncertainty(table.uncertainty, parameters)


def build_model(kind: type[Model], options: Mapping[str, Any]) -> Model:
    """Check the options against the constructor's annotations, and call it."""
    known = signature(kind, eval_str=True).parameters
    checked = {}
    for name, value in options.items():
        with at_key("options", name):
            option = look_up(name, known, "option")
            annotation = Any if option.annotation is option.empty else option.annotation
            checked[name] = TypeAdapter(annotation).validate_python(value, strict=True)
    with at_key("options"):
        for name, option in known.items():
            named = option.kind in (option.POSITIONAL_OR_KEYWORD, option.KEYWORD_ONLY)
            if named and option.default is option.empty and name not in checked:
                raise ValueError(f"this model needs the option '{name}'")
        return kind(**checked)


def _read_uncertainty(table: UncertaintyTable, parameters: Mapping[str, float]) -> Uncertainty:
    with at_key("independent"):
        deviations = read_deviations(table.independent, dict.fromkeys(parameters, "%"), "parameter")
    causes = [{name: percent / 100} for name, percent in deviations.items()]
    for cause, shares in table.causes.items():
        with at_key("causes", cause):
            causes.append(_read_shares(shares, parameters))
    return Uncertainty(tuple(causes))


def _read_shares(table: Mapping[str, object], parameters: Mapping[str, float]) -> dict[str, float]:
    shares = {}
    for name, written in table.items():
        with at_key(name):
            look_up(name, parameters, "parameter")
            shares[name] = parse_quantity(written, "%") / 100
    return shares
