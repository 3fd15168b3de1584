"""`[model]`, and the loops' own."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from inspect import signature
from typing import Any

from pydantic import Field, TypeAdapter

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Quantity, read_deviations, read_values
from controller_service.settings.equations.building import build_equations, check_start, read_variables
from controller_service.settings.equations.chemostat import recognised
from controller_service.settings.equations.model import EquationModel
from controller_service.settings.equations.tables import EQUATIONS, Output, Rate, Value
from controller_service.settings.plugins import blaming, check_equations, check_variables, load_plugin
from drivers.settings import Settings
from drivers.units import parse_quantity
from process_models.model import Model, Variable, defaults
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
    """Which model, or "equations" for one that is stated here."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Choices of structure, such as a number of modes."""
    uncertainty: UncertaintyTable = UncertaintyTable()
    parameters: dict[str, Value] = Field(default_factory=dict)
    """Values that replace the model's defaults. For equations, this declares the parameters."""
    initial: dict[str, Value] = Field(default_factory=dict)
    """Start values of states, and the values of inputs that nothing moves. For equations, this declares the states."""
    outputs: dict[str, Output] = Field(default_factory=dict)
    """For equations: quantities that follow from the states."""
    rates: dict[str, Rate] = Field(default_factory=dict)
    """For equations: the formula for each state's rate of change."""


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


def plan_models(
    tables: Mapping[str, ModelTable], movable: Callable[[Mapping[str, str]], Mapping[str, Variable]]
) -> dict[str, ModelPlan]:
    """`tables` has `[model]` under "", and the loops' own by loop. A plan has only the start values that were given.

    `movable` gives the reactor's inputs, from the units that installed models have for theirs.
    """
    plans, offered, inputs = {}, dict[str, Variable](), dict[str, Variable]()
    for key, table in tables.items():
        with at_key(*model_path(key)):
            if table.type == EQUATIONS:
                offered |= {each.name: each for each in read_variables("initial", table.initial)}
            else:
                plans[key] = plan_model(table, {}, {})
                for each in plans[key].model.observables:
                    offered[each.name] = replace(each, default=plans[key].initial.get(each.name, each.default))
    if len(plans) < len(tables):
        inputs |= movable({each.name: each.unit for plan in plans.values() for each in plan.model.inputs})
    models: dict[str, ModelPlan] = {}
    for key, table in tables.items():
        with at_key(*model_path(key)):
            plan = plans.get(key) or plan_model(table, inputs, offered)
            for earlier, other in models.items():
                check_same_units(plan.model, other.model, model_title(earlier))
        models[key] = plan
        offered = {each.name: each for each in plan.model.outputs if each.size == 1} | offered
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
    plans = {}
    for key, each in models.items():
        with at_key(*model_path(key)):
            plans[key] = started(each, inputs)
    return plans


def started(plan: ModelPlan, inputs: Mapping[str, float]) -> ModelPlan:
    """Return one of `with_inputs`."""
    with at_key("initial"):
        refuse_movable(plan.initial, inputs)
    initial = {**defaults(plan.model.inputs), **plan.initial, **inputs}
    if isinstance(plan.model, EquationModel):
        check_start(plan.model, {**initial, **plan.parameters})
    return replace(plan, initial=initial)


def refuse_movable(initial: Collection[str], inputs: Collection[str]) -> None:
    for name in sorted({*initial} & {*inputs}):
        with at_key(name):
            raise ValueError(f"this input can be moved, so its start value belongs in inputs.{name}.initial")


def plan_model(table: ModelTable, inputs: Mapping[str, Variable], others: Mapping[str, Variable]) -> ModelPlan:
    """Equations can read the reactor's `inputs`, and the states and outputs of its `others` models."""
    plan = _plan_equations(table, inputs, others) if table.type == EQUATIONS else _plan_installed(table)
    with at_key("uncertainty"):
        return replace(plan, uncertainty=_read_uncertainty(table.uncertainty, plan.parameters))


def _plan_equations(table: ModelTable, inputs: Mapping[str, Variable], others: Mapping[str, Variable]) -> ModelPlan:
    if table.options:
        with at_key("options"):
            raise ValueError("a model of equations has no options")
    with at_key("initial"):
        refuse_movable(table.initial, inputs)
    for kind, names in (("parameters", table.parameters), ("outputs", table.outputs)):
        for name in (name for name in names if name in inputs):
            with at_key(kind, name):
                raise ValueError(f"'{name}' is also in [inputs], where a formula can read it; remove it here")
    model = build_equations(table.parameters, table.initial, table.outputs, table.rates, {**others, **inputs})
    return ModelPlan(recognised(model), defaults(model.parameters), defaults(model.states))


def _plan_installed(table: ModelTable) -> ModelPlan:
    with at_key("type"):
        kind = load_plugin("model", table.type, Model, also=[EQUATIONS])
    for key in (key for key in ("outputs", "rates") if getattr(table, key)):
        with at_key(key):
            raise ValueError(
                f"the model '{table.type}' has its own equations; to state yours, write type = \"equations\""
            )
    model = build_model(kind, table.options)
    with at_key("parameters"):
        parameters = defaults(model.parameters) | read_values(table.parameters, model.parameters, "parameter")
    with at_key("type"):
        check_equations(model, parameters)
    with at_key("initial"):
        initial = read_values(table.initial, model.starts + model.inputs, "state or input")
    return ModelPlan(model, parameters, initial)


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
