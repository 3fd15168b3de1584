"""Reads a recipe's text, and fits it to a reactor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from controller_service.control.controller import Controller
from controller_service.core.key_errors import at_key
from controller_service.core.modes import LoopMode
from controller_service.settings.phases import Recipe
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipes.planning import plan_recipe, recipe_warnings
from controller_service.settings.recipes.tables import RecipeFile
from controller_service.settings.sections.loops.plan import controllers_of
from controller_service.settings.sections.schedule import Timeline
from controller_service.settings.toml_text import blame, read_tables
from drivers.units import parse_quantity, working_volume

LONGEST_TEXT = 50_000  # characters; every checkpoint holds it


@dataclass(frozen=True)
class RecipeSource:
    """A recipe whose tables are each valid. Its methods raise ConfigError."""

    source: str
    text: str
    file: RecipeFile

    def plan(self, plan: ReactorPlan) -> Recipe:
        """Return it in the reactor's names and units."""
        with blame(self.source), working_volume(_volume_of(plan)):
            return plan_recipe(self.file, self.text, plan)

    def checked(
        self,
        plan: ReactorPlan,
        setpoints: Mapping[str, float] | None = None,
        controllers: Mapping[str, Controller] | None = None,
        held: Mapping[str, float] | None = None,
        modes: Mapping[str, LoopMode] | None = None,
    ) -> Recipe:
        """Also check that its set points can be followed: from these, or else from the config's start."""
        recipe = self.plan(plan)
        setpoints = setpoints or {name: each.initial for name, each in plan.schedule.references.items()}
        schedule = plan.schedule
        timeline = Timeline(setpoints, controllers or controllers_of(plan.loops), schedule.equivalents, schedule.limits)
        with blame(self.source):
            for phase in recipe.phases:
                with at_key(*phase.key):
                    timeline.add(phase.action)
            return replace(recipe, warnings=recipe_warnings(recipe, plan, held, modes))


def _volume_of(plan: ReactorPlan) -> float | None:
    """Return the working volume in L, if the reactor's config has one."""
    written = read_tables(plan.config_text).get("volume")
    return None if written is None else parse_quantity(written, "L")


def is_recipe(tables: Mapping[str, Any]) -> bool:
    return "devices" not in tables and bool(tables.keys() & {"phases", "phase", "reactor"})


def parse_recipe(text: str, source: str = "recipe") -> RecipeSource:
    """Raises ConfigError."""
    with blame(source):
        if len(text) > LONGEST_TEXT:
            raise ValueError(f"a recipe can have at most {LONGEST_TEXT:,} characters; shorten it with a repeat")
        text = text.removeprefix("\ufeff")
        if "devices" in (tables := read_tables(text)):
            raise ValueError(
                "this is a reactor's config, not a recipe; for an example: fermentd init yeast-2l-campaign"
            )
        return RecipeSource(source, text, RecipeFile.model_validate(tables))
