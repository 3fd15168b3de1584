"""`[model]`, and the loops' own."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from inspect import signature
from typing import Any

from pydantic import Field, TypeAdapter

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Quantity, read_deviations, read_values
from controller_service.settings.plugins import blaming, check_equations, check_variables, load_plugin
from drivers.settings import Settings
from drivers.units import parse_quantity
from process_models.model import Model, defaults
from process_models.uncertainty import Uncertainty


class UncertaintyTable(Settings):
    """How well the parameters are known, as shares of their values."""

    independent: dict[str, Quantity] = Field(default_factory=dict)
    """Each parameter's own standard deviation."""
    causes: dict[str, dict[str, Quantity]] = Field(default_factory=dict)
    """For each common cause, how far one standard deviation of it moves each parameter."""


class ModelTable(Settings):
    """The culture as the controllers and estimators believe it to be."""

    type: str
    """Which model."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Choices of structure, such as a number of modes."""
    uncertainty: UncertaintyTable = UncertaintyTable()
    parameters: dict[str, Quantity] = Field(default_factory=dict)
    """Values that replace the model's defaults."""
    initial: dict[str, Quantity] = Field(default_factory=dict)
    """Start values of states, and the values of inputs that nothing moves."""


@dataclass(frozen=True)
class ModelPlan:
    """The table `[model]`, or a loop's own."""

    model: Model = field(default_factory=Model)
    parameters: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)  # of the states that have one, and of every input
    uncertainty: Uncertainty = field(default_factory=Uncertainty)


def model_path(key: str) -> tuple[str, ...]:
    """Return where a model's table stands in the file."""
    return ("loops", key, "model") if key else ("model",)


def model_title(key: str, *inner: str) -> str:
    """Return the heading of a model's table, or of a table within it."""
    return f"[{'.'.join((*model_path(key), *inner))}]"


def plan_models(tables: Mapping[str, ModelTable]) -> dict[str, ModelPlan]:
    """`tables` has `[model]` under "", and the loops' own by loop. A plan has only the start values that were given."""
    models: dict[str, ModelPlan] = {}
    for key, table in tables.items():
        with at_key(*model_path(key)):
            plan = _plan_model(table)
            for earlier, other in models.items():
                check_same_units(plan.model, other.model, model_title(earlier))
        models[key] = plan
    return models


def check_same_units(model: Model, other: Model, where: str) -> None:
    """A state, output or input is one quantity in all of a reactor's models."""
    units = {each.name: each.unit for each in (*other.observables, *other.inputs)}
    for each in (*model.observables, *model.inputs):
        if units.get(each.name, each.unit) != each.unit:
            raise ValueError(
                f"this has '{each.name}' in {each.unit or 'no unit'}, but {where} in {units[each.name] or 'no unit'}; "
                "a name stands for one quantity, so the models must agree on its unit"
            )


def with_inputs(models: Mapping[str, ModelPlan], inputs: Mapping[str, float]) -> dict[str, ModelPlan]:
    """Return the models with a start value for every input, given those of the inputs that can be moved."""
    for key, each in models.items():
        with at_key(*model_path(key), "initial"):
            refuse_movable(each.initial, inputs)
    return {
        key: replace(each, initial={**defaults(each.model.inputs), **each.initial, **inputs})
        for key, each in models.items()
    }


def refuse_movable(initial: Collection[str], inputs: Collection[str]) -> None:
    for name in sorted({*initial} & {*inputs}):
        with at_key(name):
            raise ValueError(f"this input can be moved, so its start value belongs in inputs.{name}.initial")


def _plan_model(table: ModelTable) -> ModelPlan:
    with at_key("type"):
        kind = load_plugin("model", table.type, Model)
    model = build_model(kind, table.options)
    with at_key("parameters"):
        parameters = defaults(model.parameters) | read_values(table.parameters, model.parameters, "parameter")
    with at_key("type"):
        check_equations(model, parameters)
    with at_key("initial"):
        initial = read_values(table.initial, model.starts + model.inputs, "state or input")
    with at_key("uncertainty"):
        return ModelPlan(model, parameters, initial, _read_uncertainty(table.uncertainty, parameters))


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
        with blaming(kind):
            model = kind(**checked)
    with at_key("type"):
        check_variables(model)
    return model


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
