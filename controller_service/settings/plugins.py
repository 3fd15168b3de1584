"""Finds the parts that a config names, by entry point, and checks that a plug-in's keep their contract.

The built-in parts are found the same way as any other.
"""

import math
import traceback
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NoReturn

import casadi

from controller_service.control.controller import Controller
from controller_service.core.failures import explain
from controller_service.core.key_errors import look_up
from controller_service.estimation.estimator import Estimator
from controller_service.loop_spec import LoopSpec
from drivers.settings import suggest
from process_models.model import Model, Symbols, Variable
from process_models.symbolic import declare, stack

_BUILT_IN = ("controller_service", "drivers", "process_models", "simulator")
_USE_CASADI = "use exp, log, sqrt, fmax, if_else and the like from fermentd.plugins, in place of `if`, `max` and `math`"


def package_of(part: object) -> str:
    """Return the top-level package that defines a class or function, or an object's own class."""
    return str(getattr(part, "__module__", type(part).__module__)).partition(".")[0]


def is_plug_in(part: object) -> bool:
    """Return whether it comes from another package. A subclass of a built-in does."""
    return package_of(part) not in _BUILT_IN


@cache
def installed(kind: str) -> dict[str, list[EntryPoint]]:
    """Return the entry points by name. Several packages may claim one name."""
    entries = defaultdict(list)
    for entry in entry_points(group="fermentd.deliveries" if kind == "delivery" else f"fermentd.{kind}s"):
        entries[entry.name].append(entry)
    return dict(entries)


def load_plugin(kind: str, name: str, base: type, also: Sequence[str] = ()) -> Any:
    """Return the subclass of `base` that is installed under this name, or raise ValueError. It may suggest `also`."""
    try:
        entry, *others = look_up(name, {each: [] for each in also} | installed(kind), kind)
    except ValueError as error:
        raise ValueError(f"{error} (a plug-in has to be installed in the same environment as fermentd)") from None
    if rivals := {each.value for each in others} - {entry.value}:
        both = " and ".join(sorted({entry.value, *rivals}))
        raise ValueError(f"{both} are each installed as the {kind} '{name}'; rename or uninstall one")
    try:
        plugin = entry.load()
    except Exception as error:  # another package's import can fail in any way
        cause = explain(error).splitlines()[0] + _place(error, entry.module.partition(".")[0])
        raise ValueError(f"the {kind} '{name}' ({entry.value}) cannot be loaded: {cause}") from error
    if not (isinstance(plugin, type) and issubclass(plugin, base)):
        raise ValueError(f"the {kind} '{name}' ({entry.value}) is not a subclass of {base.__name__}")
    return plugin


@contextmanager
def blaming(kind: type, method: str = "") -> Iterator[None]:
    """Report a bug in a plug-in's class as a ValueError that says where it is. Its own refusals pass as they are."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ValueError) or not is_plug_in(kind):
            raise
        cause = f"it compares a symbol; {_USE_CASADI}" if "truth value" in str(error) else explain(error)
        cause = error.args[0] if isinstance(error, _Undeclared) else cause
        raise ValueError(
            f"{kind.__name__}{method and '.'}{method} failed{_place(error, package_of(kind))}: {cause}"
        ) from error


def _place(error: BaseException, package: str) -> str:
    """Return the last line of the package that the error came through."""
    places = [
        f" ({frame.f_code.co_filename}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] == package
    ]
    return places[-1] if places else ""


def check_variables(model: Model) -> None:
    """Raise ValueError unless a model declares each of its variables once."""
    name, names = type(model).__name__, Counter[str]()
    for group in ("states", "inputs", "parameters", "outputs"):
        if not _holds(variables := getattr(model, group), Variable):
            raise ValueError(f"{name}.{group} must be a tuple of Variable; a tuple of one needs a comma: (x,)")
        names.update(each.name for each in variables)
    if twice := [each for each, count in names.items() if count > 1 and is_plug_in(model)]:
        raise ValueError(f"{name} has more than one variable named '{twice[0]}'")


class _Named(dict[str, Any]):
    """What a model's methods get as `at`, with a better word for a name that it lacks."""

    def __missing__(self, name: str) -> NoReturn:
        raise _Undeclared(f"there is no state, input or parameter '{name}'; {suggest(name, self)}")


class _Undeclared(KeyError):
    pass


def check_equations(model: Model, parameters: Mapping[str, float]) -> None:
    """Raise ValueError unless a plug-in's equations can be worked out on symbols, as the plant will."""
    if not is_plug_in(model := model.lumped):
        return
    kind, at = type(model), _Named({**parameters, **declare("at", (*model.states, *model.inputs))[1]})
    for method in ("derive", "rates" if kind.advance is Model.advance else "advance"):
        with blaming(kind, method):
            results = model.advance(at, casadi.SX.sym("hours")) if method == "advance" else getattr(model, method)(at)
            _check_expressions(
                results, model.outputs if method == "derive" else model.states, f"{kind.__name__}.{method}"
            )


def _check_expressions(expressions: Symbols, variables: Sequence[Variable], method: str) -> None:
    if not isinstance(expressions, Mapping):
        raise ValueError(f"{method} must return a dict of expressions by name")
    for variable in variables:
        if variable.name not in expressions:
            surplus = sorted(map(str, expressions.keys() - {each.name for each in variables}))
            fix = f"is '{surplus[0]}' meant?" if surplus else "add it to the dict that it returns"
            raise ValueError(f"{method} gives nothing for '{variable.name}'; {fix}")
        expression = stack(expressions, [variable])
        steps = casadi.Function("steps", casadi.symvar(expression), [expression])
        constants = (index for index in range(steps.n_instructions()) if steps.instruction_id(index) == casadi.OP_CONST)
        if any(math.isnan(steps.instruction_constant(index)) for index in constants):  # what `math` makes of a symbol
            raise ValueError(f"{method} gives no number for '{variable.name}'; {_USE_CASADI}")


def check_part(part: object, kind: str, spec: LoopSpec) -> None:
    """Raise ValueError unless what a plug-in built is a controller or estimator that declares what it must."""
    if not is_plug_in(part):
        return
    name, base = type(part).__name__, Controller if kind == "controller" else Estimator
    if not isinstance(part, base):
        raise ValueError(f"its build() must return an instance of {base.__name__}, not {name}")
    for field in ("inputs", "needs", "uses", "setpoints") if base is Controller else ("needs", "vectors"):
        if not _holds(getattr(part, field, None), str):
            raise ValueError(f'{name}.{field} must be a tuple of names; a tuple of one needs a comma: ("x",)')
    if not isinstance(getattr(part, "signals", None), Mapping):
        raise ValueError(f"{name}.signals must be a dict of units by name")
    for moved in part.inputs if isinstance(part, Controller) else ():
        look_up(moved, spec.inputs, "input")
    for needed in part.needs if isinstance(part, Estimator) else ():
        spec.unit_of(needed)


def _holds(many: object, kind: type) -> bool:
    return isinstance(many, Collection) and not isinstance(many, str) and all(isinstance(each, kind) for each in many)
