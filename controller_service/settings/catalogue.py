"""The recipes that the console offers for a reactor."""

import re
from pathlib import Path
from typing import NamedTuple

from controller_service.settings.loading import examples, read_text
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipes.loading import parse_recipe

_MOST_FILES = 200
_LARGEST_FILE = 1_000_000  # bytes that are searched for a recipe's keys
# Also where the TOML, or its encoding, is broken.
_RECIPE_KEY = re.compile(rb"^[ \t]*(\[\[?[ \t]*phases?\b|(phases|reactor)[ \t]*=)", re.MULTILINE)


class CatalogueEntry(NamedTuple):
    name: str
    description: str
    text: str
    problem: str  # why it does not fit
    file: str = ""  # names need not differ, but a folder's files do
    bundled: bool = False


def recipe_catalogue(plan: ReactorPlan) -> list[CatalogueEntry]:
    """Return those beside the config, broken ones too, and then the bundled ones that fit."""
    paths = sorted(plan.folder.glob("*.toml"))[:_MOST_FILES] if plan.folder else []
    own = [_entry(path, plan) for path in paths if _is_meant_as_recipe(path)]
    bundled = [_entry(path, plan)._replace(bundled=True) for path in examples().values() if _is_meant_as_recipe(path)]
    texts = {each.text for each in own}
    return own + [each for each in bundled if not each.problem and each.text not in texts]


def _is_meant_as_recipe(path: Path) -> bool:
    try:
        if not path.is_file():  # opening a pipe would wait for good
            return False
        with path.open("rb") as file:
            return bool(_RECIPE_KEY.search(file.read(_LARGEST_FILE).replace(b"\0", b"")))  # UTF-16 too
    except OSError:
        return False


def _entry(path: Path, plan: ReactorPlan) -> CatalogueEntry:
    try:
        text = read_text(path)
        recipe = parse_recipe(text, path.name).plan(plan)
    except ValueError as error:
        return CatalogueEntry(path.stem, "", "", str(error), path.name)  # not its text, whose fault may be a password
    return CatalogueEntry(recipe.name, recipe.description, text, "", path.name)
