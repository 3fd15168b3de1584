"""`fermentd schema`."""

import json
from typing import Annotated

import typer


def schema(recipe: Annotated[bool, typer.Option("--recipe", help="That of a recipe instead.")] = False) -> None:
    """Print the JSON Schema of a config, for an editor. It includes the installed plug-ins."""
    from controller_service.settings.json_schema import config_schema, recipe_schema

    typer.echo(json.dumps(recipe_schema() if recipe else config_schema(), indent=2))
