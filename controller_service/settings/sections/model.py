"""Plans the models and their values."""

from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

from pydantic import TypeAdapter

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import read_deviations, read_values
from controller_service.settings.plan import ModelPlan, ReactorPlan
from controller_service.settings.plan.equivalents import Equivalent
from controller_service.settings.plugins import blaming, check_equations, check_variables, load_plugin
from controller_service.settings.tables import ModelTable, ReactorFile, UncertaintyTable
from drivers.units import parse_quantity
from process_models.model import Model, defaults
from process_models.uncertainty import Uncertainty


def model_tables(file: ReactorFile) -> dict[str, ModelTable]:
    """Return `[model]` under "", and then the loops' own by loop."""
    tables = {"": file.model, **{name: loop.model for name, loop in file.loops.items()}}
    return {key: table for key, table in tables.items() if table}


def _path(key: str) -> tuple[str, ...]:
    """Return where one of `model_tables` stands in the file."""
    return ("loops", key, "model") if key else ("model",)


def model_title(key: str, *inner: str) -> str:
    """Return the heading of one of `model_tables`, or of a table within it."""
    return f"[{'.'.join((*_path(key), *inner))}]"


def with_values(file: ReactorFile, key: str, kind: str, written: Mapping[str, str]) -> ReactorFile:
    """Return the file with these keys set in the `parameters` or `initial` of one of `model_tables`."""
    table = model_tables(file)[key]
    model = table.model_copy(update={kind: {**getattr(table, kind), **written}})
    if not key:
        return file.model_copy(update={"model": model})
    return file.model_copy(update={"loops": {**file.loops, key: file.loops[key].model_copy(update={"model": model})}})


def choose_model(plan: ReactorPlan, loop: str | None) -> ReactorPlan:
    """Return the plan on this loop's model. With no loop, on `[model]` or the only one. Raises ValueError."""
    if loop is None:
        if len(plan.models) > 1 and "" not in plan.models:
            raise ValueError(f"each loop has its own model; choose one with --loop {' or --loop '.join(plan.models)}")
        return plan.on_model(next(iter(plan.models))) if plan.models else plan
    with at_key("--loop"):
        look_up(loop, plan.loops, "loop")
        if plan.model_key(loop) not in plan.models:
            raise ValueError(f"the loop '{loop}' has no model; add {model_title(loop)} or [model]")
    return plan.on_model(plan.model_key(loop))


def connection_warnings(file: ReactorFile, plan: ReactorPlan) -> Iterator[str]:
    """Name each input of a model that stays at its default, because nothing sets it."""
    taken = {(plan.model_key(name), each) for name, loop in plan.loops.items() for each in loop.disturbances}
    for key, table in model_tables(file).items():
        for each in plan.models[key].model.inputs:
            if not (each.name in plan.actuation.inputs or each.name in table.initial or (key, each.name) in taken):
                yield (
                    f"The input {each.name} of {model_title(key)} is connected to nothing, so it is taken to stay at "
                    f"{f'{each.default:g} {each.unit}'.rstrip()}. Add [inputs.{each.name}], or give its value in "
                    f"{model_title(key, 'initial')}."
                )


def plan_models(file: ReactorFile) -> dict[str, ModelPlan]:
    """Return a plan for each of `model_tables`. Of the start values, it has only those that were given."""
    models: dict[str, ModelPlan] = {}
    for key, table in model_tables(file).items():
        with at_key(*_path(key)):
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
        with at_key(*_path(key), "initial"):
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


def plan_equivalents(models: Mapping[str, ModelPlan], followed: Container[str]) -> dict[str, Equivalent]:
    """Where two models give the same one, the first counts."""
    equivalents: dict[str, Equivalent] = {}
    for key, plan in models.items():
        units = {each.name: each.unit for each in plan.model.observables}
        with at_key(*_path(key), "parameters"):
            for signal, (other, factor) in plan.model.equivalents(plan.parameters).items():
                if other in followed and signal not in followed:
                    equivalents.setdefault(signal, Equivalent(signal, units[signal], other, factor))
    return equivalents
