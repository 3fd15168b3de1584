"""The recipes that the console offers for a reactor."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from controller_service.settings.loading import examples, read_text
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipe_loading import parse_recipe

_MOST_FILES = 200
_HAS_PHASES = re.compile(r"^\s*(\[\[\s*phases\s*]]|phases\s*=)", re.MULTILINE)  # also where the TOML is broken


class Offer(NamedTuple):
    name: str
    description: str
    text: str
    problem: str  # why it does not fit


def offered_recipes(plan: ReactorPlan) -> list[Offer]:
    """Return those beside the config, broken ones too, and then the bundled ones that fit."""
    own = list(_offers(sorted(plan.folder.glob("*.toml"))[:_MOST_FILES] if plan.folder else [], plan))
    texts = {each.text for each in own}
    return own + [
        each for each in _offers(list(examples().values()), plan) if not each.problem and each.text not in texts
    ]


def _offers(paths: list[Path], plan: ReactorPlan) -> Iterator[Offer]:
    for path in paths:
        with suppress(ValueError):
            if _HAS_PHASES.search(text := read_text(path)):
                yield _offer(path, text, plan)


def _offer(path: Path, text: str, plan: ReactorPlan) -> Offer:
    try:
        recipe = parse_recipe(text, path.name).plan(plan)
    except ValueError as error:
        return Offer(path.stem, "", "", str(error))  # not its text, whose fault may be a password
    return Offer(recipe.name, recipe.description, text, "")
