"""What a program can rely on in whichever fermentd is importable: the release for `pin`, and today's for the tests.

Each description maps a thing's name to its traits. As a script, this prints the one that its argument names.
"""

import ast
import csv
import dis
import importlib
import inspect
import io
import json
import sqlite3
import sys
from contextlib import closing, redirect_stdout
from enum import Enum, EnumType
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory

import typer

from controller_service.cli.app import app

# All that these define or export is held: what the release's manual names, and what a plug-in needs.
MODULES = (
    "controller_service.analysis.tables",
    "controller_service.control.controller",
    "controller_service.control.reference",
    "controller_service.estimation.estimator",
    "controller_service.loop_spec",
    "controller_service.settings.loading",
    "drivers.casy",
    "drivers.conformance",
    "drivers.contract",
    "drivers.settings",
    "drivers.units",
    "process_models.general_chemostat",
    "process_models.model",
)
_PACKAGES = ("controller_service", "drivers", "fermentd", "process_models", "simulator")
_PROTOCOLS = ("__call__", "__enter__", "__exit__", "__aenter__", "__aexit__", "__getitem__", "__iter__", "__len__")


def _printed_by(*arguments):
    with redirect_stdout(io.StringIO()) as text:
        typer.main.get_command(app).main([str(each) for each in arguments], "fermentd", standalone_mode=False)
    return text.getvalue()


def _traits(**traits):
    return {name: value for name, value in traits.items() if not (value is None or value is False or value == [])}


def fields(schema, document, path):
    """Flatten a JSON Schema. `a.b` is a key, `a.*` any key, `a.[]` an item, and `a(type=pid)` one kind of table."""
    found = {}

    def resolved(part):
        while isinstance(part, dict) and "$ref" in part:
            target = document
            for key in part["$ref"].split("/")[1:]:
                target = target[key]
            part = target | {key: value for key, value in part.items() if key != "$ref"}
        return part if isinstance(part, dict) else {}

    def visit(part, path, required=False, within=()):
        reference, part = isinstance(part, dict) and part.get("$ref"), resolved(part)
        entry = found.setdefault(path, {})
        entry |= _traits(required=required) | ({} if part.get("default") is None else {"default": part["default"]})
        variants = [each for key in ("allOf", "anyOf", "oneOf") for each in part.get(key, ())]
        choices = [part["const"]] if "const" in part else part.get("enum", [])
        types = part.get("type", [] if variants or choices else "any")
        # A choice is a type of its own, so that "any string" is told from "one of these".
        types = [f"={each}" for each in choices] or ([types] if isinstance(types, str) else types)
        entry["types"] = sorted({*entry.get("types", ()), *types})
        if reference and reference in within:  # a `repeat` phase holds phases
            return
        within = (*within, reference)
        for variant in variants:
            keys = resolved(variant).get("properties", {})
            tags = [f"({key}={keys[key]['const']})" for key in ("type", "driver") if "const" in keys.get(key, ())]
            visit(variant, path + "".join(tags[:1]), within=within)
        for key, inner in part.get("properties", {}).items():
            visit(inner, f"{path}.{key}", key in part.get("required", ()), within)
        for inner in (part.get("additionalProperties"), *part.get("patternProperties", {}).values()):
            if isinstance(inner, dict):
                visit(inner, f"{path}.*", within=within)
        for inner in filter(None, (part.get("items"), *part.get("prefixItems", ()))):
            visit(inner, f"{path}.[]", within=within)

    visit(schema, path)
    return found


def _operations(openapi):
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            yield f"{method.upper()} {path}", operation


def requests(openapi):
    found = {}
    for route, operation in _operations(openapi):
        found[route] = {"types": ["object"]}
        for each in operation.get("parameters", ()):
            name = f"{route}.{each['in']}:{each['name']}"
            found |= fields(each["schema"], openapi, name)
            found[name] |= _traits(required=each.get("required"))
        for media_type, content in (body := operation.get("requestBody", {})).get("content", {}).items():
            name = f"{route}.body:{media_type}"
            found |= fields(content["schema"], openapi, name)
            found[name] |= _traits(required=body.get("required"))
    return found


def replies(openapi, brief=False):
    """With `brief`, a reply that an earlier route also gives has only its outermost fields."""
    found, seen = {}, []
    for route, operation in _operations(openapi):
        for status, reply in operation["responses"].items():
            if status.startswith("2"):
                found[f"{route} {status}"] = {}
                for media_type, content in reply.get("content", {}).items():
                    schema, name = content.get("schema", {}), f"{route} {status} {media_type}"
                    for path, traits in fields(schema, openapi, name).items() if schema else ():
                        if not (brief and schema in seen and path.removeprefix(name).count(".") > 1):
                            found[path] = {"types": traits["types"]}
                    seen.append(schema)
    return found


def config_keys():
    schema = json.loads(_printed_by("schema"))
    return fields(schema, schema, "config")


def recipe_keys():
    schema = json.loads(_printed_by("schema", "--recipe"))
    return fields(schema, schema, "recipe")


def commands():
    found = {}

    def visit(command, path):
        found[path] = {"types": ["object"]}
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            kind = each.type_descriptor.annotation
            choices = [f"={choice.value}" for choice in kind] if isinstance(kind, EnumType) else []
            types = ["flag"] if getattr(each, "is_flag", False) else choices or [f"{max(each.nargs, 1)} value"]
            types += ["repeated"] * (each.multiple or each.nargs < 0) + [f"${each.envvar}"] * bool(each.envvar)
            default = each.default.value if isinstance(each.default, Enum) else each.default
            traits = _traits(types=types, required=each.required, default=json.loads(json.dumps(default, default=str)))
            names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts + each.secondary_opts
            found.update({f"{path}.{name}": traits for name in names})
        for name, inner in getattr(command, "commands", {}).items():
            visit(inner, f"{path} {name}")

    visit(typer.main.get_command(app), "fermentd")
    return found


def entry_points():
    found = {}
    for entry in distribution("fermentd").entry_points:
        plugin = entry.load()
        found[f"{entry.group} {entry.name}"] = {"bases": _bases(plugin, MODULES) if inspect.isclass(plugin) else []}
    return found


def examples(only=None):
    """The columns of each example's CSV, in order, with the unit that the historian has for each."""
    found = {}
    with TemporaryDirectory() as folder:
        table, database = Path(folder, "run.csv"), Path(folder, "runs.sqlite")
        listed = [line.split()[0] for line in _printed_by("examples").splitlines()]
        for name in (each for each in listed if only is None or each in only):
            try:
                _printed_by("simulate", name, "--hours", 1e-4, "--csv", table, "--database", database)
            except RuntimeError as error:
                assert "recipe" in str(error)  # which has no time to finish
            with table.open(encoding="utf-8") as file, closing(sqlite3.connect(database)) as connection:
                latest = "SELECT name, unit FROM series WHERE run_id = (SELECT max(id) FROM runs)"
                units = {"time_h": "h", **dict(connection.execute(latest))}
                found[name] = {"columns": [f"{column} [{units[column]}]" for column in next(csv.reader(file))]}
            table.unlink()
    return found


def python_names(modules=MODULES, names=None):
    """Describe the modules' own names, or else `names` in whichever way the modules have come by them."""
    found = {}
    for module in map(importlib.import_module, modules):
        held = (
            _own_names(module)
            if names is None
            else [each for each in dir(module) if f"{module.__name__}:{each}" in names]
        )
        for name in held:
            found |= _described(f"{module.__name__}:{name}", getattr(module, name))
    return found


def client():
    return python_names(["fermentd"])


def _own_names(module):
    if hasattr(module, "__all__"):
        return module.__all__
    names = []
    for statement in ast.parse(inspect.getsource(module)).body:
        match statement:
            case ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name) | ast.ClassDef(name=name):
                names.append(name)
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                names.append(name)
            case ast.ImportFrom(names=aliases):
                names += [each.name for each in aliases if each.asname == each.name]
    return [name for name in names if not name.startswith("_")]


def _bases(kind, modules):
    return sorted(each.__name__ for each in kind.__mro__ if each.__module__ in modules and each is not object)


def _described(path, thing):
    if isinstance(thing, Enum):
        return {path: {"value": thing.value}}
    if inspect.isroutine(thing):
        return {path: _traits(parameters=_parameters(thing), awaited=inspect.iscoroutinefunction(thing))}
    if not inspect.isclass(thing) or not thing.__module__.startswith(_PACKAGES):
        return {path: {}}
    ours = [each for each in thing.__mro__ if each.__module__.startswith(_PACKAGES)]
    made = not issubclass(thing, Enum) and any({"__init__", "__new__"} & vars(each).keys() for each in ours)
    traits = _traits(
        bases=sorted(each.__name__ for each in thing.__mro__[1:-1] if each in ours or each.__module__ == "builtins"),
        abstract=sorted(getattr(thing, "__abstractmethods__", ())),
        parameters=_parameters(thing) if made else None,
    )
    found = {path: traits}
    members = {name for each in ours for name in (*vars(each), *inspect.get_annotations(each), *_set_on_self(each))}
    for name in sorted(members):
        if name in _PROTOCOLS or not name.startswith(("_", "model_", "test_", "pytestmark")):
            member = getattr(thing, name, None)
            found |= _described(f"{path}.{name}", None if inspect.isclass(member) else member)
    return found


def _set_on_self(kind):
    """The attributes that the constructor sets."""
    code = getattr(vars(kind).get("__init__"), "__code__", None)
    return [each.argval for each in dis.get_instructions(code) if each.opname == "STORE_ATTR"] if code else []


def _parameters(function):
    """As in `f(a, *, b=1)`: "a", "*", "b=1". A default that is no plain value is "..."."""
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not any(name.startswith("*") for name in found):
            found.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        is_plain = each.default in (None, ()) or type(each.default) in (bool, int, float, str)
        default = "" if each.default is each.empty else f"={each.default!r}" if is_plain else "=..."
        found.append(stars + each.name + default)
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
