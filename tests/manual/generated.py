"""Writes the parts of the manual that come from the code: `make docs`."""

import json
from enum import EnumType
from pathlib import Path

from typer.main import get_command

from controller_service.cli.app import app
from controller_service.settings.json_schema import config_schema, recipe_schema
from tests.support.common import ROOT

CLI = get_command(app)

_INTRODUCTION = """# Commands

<!-- Written by `make docs` from the commands' own help. Edit that, not this page. -->

`fermentd COMMAND --help` prints the same as this page, and `fermentd --version` the version. `CONFIG` is a reactor's
[config](config.md), a [recipe](recipes.md) that names its reactor, or the name of a bundled example of either.

The exit status is 0 when done, 2 for bad input and 1 for anything else. With the environment variable
`FERMENTD_TRACEBACK=1`, an error also shows where in the code it came from.
"""


def commands(group=CLI, prefix="fermentd"):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def commands_page():
    contents = ", ".join(f"[{name.removeprefix('fermentd ')}](#{name.replace(' ', '-')})" for name, _ in commands())
    return "\n".join([_INTRODUCTION, contents + "\n", *(_section(*each) for each in commands())])


def _section(name, command):
    arguments = [_argument(each) for each in command.params if each.param_type_name == "argument"]
    lines = [f"## {name}", "", " ".join(command.help.split()), ""]
    if command.params:
        lines += [f"| `{' '.join([name, *arguments])}` | Meaning | Default |", "|---|---|---|"]
        lines += [*map(_row, command.params), ""]
    return "\n".join(lines)


def _argument(parameter):
    name = (parameter.metavar or parameter.name.upper()).strip("[].") + ("..." if parameter.nargs < 0 else "")
    return name if parameter.required else f"[{name}]"


def _row(parameter):
    meaning = parameter.help or ""
    if isinstance(choices := parameter.type_descriptor.annotation, EnumType):
        meaning += f" One of {', '.join(f'`{choice.value}`' for choice in choices)}."
    if parameter.envvar:
        meaning += f" Also read from `{parameter.envvar}`."
    default = parameter.default
    given = "required" if parameter.required else "" if default is False or default in (None, "") else f"`{default}`"
    cells = (f"`{_written(parameter)}`", meaning.strip(), given)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _written(parameter):
    if parameter.param_type_name == "argument":
        return _argument(parameter).strip("[]")
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    value = {float: "NUMBER", int: "N", Path: "FILE"}.get(parameter.type_descriptor.annotation, parameter.name.upper())
    return names if parameter.is_flag else f"{names} {parameter.metavar or value}"


if __name__ == "__main__":
    (ROOT / "docs" / "reference" / "commands.md").write_text(commands_page(), encoding="utf-8", newline="\n")
    for name, schema in (("config", config_schema()), ("recipe", recipe_schema())):
        (ROOT / "docs" / f"{name}.schema.json").write_text(json.dumps(schema, indent=2) + "\n", newline="\n")
