"""Finds and reads a reactor's file, or a recipe that names one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from controller_service.core.bundled_files import bundled_folder
from controller_service.core.key_errors import at_key
from controller_service.settings.phases import Recipe
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.planning import plan_reactor
from controller_service.settings.recipes.loading import RecipeSource, is_recipe, parse_recipe
from controller_service.settings.sections.calibrations import ignoring_files
from controller_service.settings.sections.loops.plan import LoopPlan
from controller_service.settings.tables import ReactorFile
from controller_service.settings.toml_text import ConfigError as ConfigError
from controller_service.settings.toml_text import blame, read_tables
from drivers.common.paths import paths_from
from drivers.common.textfile import decode, read_limited
from drivers.settings import suggest
from drivers.units import working_volume
from process_models.side_by_side import in_every_part

_SIZE_LIMIT_MB = 1


@dataclass(frozen=True)
class Config:
    """A file whose tables are each valid."""

    source: str
    text: str
    file: ReactorFile
    folder: Path | None = None  # that its paths count from; for an example, the current one
    recipe: RecipeSource | None = None  # that each run starts with

    def plan(self, *, uncalibrated: bool = False) -> ReactorPlan:
        """Return a new plan, with controllers of its own, or raise ConfigError.

        An `uncalibrated` one is only for making the stored calibrations: never run it.
        """
        volume = self.file.volume
        with blame(self.source), paths_from(self.folder), ignoring_files(uncalibrated), working_volume(volume):
            plan = plan_reactor(self.file, self.text, self.folder)
        plan = replace(plan, loops={name: _rebuilt_in(volume, loop) for name, loop in plan.loops.items()})
        return with_recipe(plan, self.recipe.checked(plan)) if self.recipe else plan


def _rebuilt_in(volume: float | None, loop: LoopPlan) -> LoopPlan:
    """A loop's tables are read again during a run, and vvm must then mean what it did."""
    controller, estimator = (partial(_build, volume, each) for each in (loop.build_controller, loop.build_estimator))
    return replace(loop, build_controller=controller, build_estimator=estimator)


def _build(volume: float | None, build: Callable[[Any], Any], table: Mapping[str, Any]) -> Any:
    with working_volume(volume):
        return build(table)


def with_recipe(plan: ReactorPlan, recipe: Recipe) -> ReactorPlan:
    """Return the plan whose runs follow the recipe, and whose simulations last as long."""
    initial = {**plan.simulation.initial, **in_every_part(plan.simulation.model, recipe.first_culture)}
    simulation = replace(plan.simulation, initial=initial, duration_h=recipe.longest_h, ends_with_recipe=True)
    return replace(plan, recipe=recipe, simulation=simulation)


def examples() -> dict[str, Path]:
    """Return the bundled examples by name."""
    return dict(sorted((path.stem, path) for path in bundled_folder("config").glob("*.toml")))


def load_config(source: str | Path) -> Config:
    """Read a TOML file, or the bundled example of that name. A recipe stands for its reactor. Raises ConfigError."""
    folder = Path(source).absolute().parent
    with blame(str(source)):
        text = read_text(_find(source))
        names_a_reactor = is_recipe(read_tables(text))
    if not names_a_reactor:
        return parse_config(text, str(source), folder)
    recipe = parse_recipe(text, str(source))
    return replace(_reactor_of(recipe, Path(source).parent), recipe=recipe)


def parse_config(text: str, source: str = "config", folder: Path | None = None) -> Config:
    """Read the text of a reactor's file. Raises ConfigError."""
    with blame(source), paths_from(folder):
        if is_recipe(tables := read_tables(text)):
            raise ValueError("this is a recipe, not a reactor's config")
        return Config(source, text, ReactorFile.model_validate(tables), folder)


def read_text(path: Path) -> str:
    return decode(read_limited(path, _SIZE_LIMIT_MB))


def _find(source: str | Path) -> Path:
    path, known = Path(source), examples()
    if not path.is_file() and str(source) in known:
        return known[str(source)]
    if not path.exists():
        raise ValueError(f"there is no such file or example; {suggest(path.stem, known)}")
    return path


def _reactor_of(recipe: RecipeSource, folder: Path) -> Config:
    with blame(recipe.source), at_key("reactor"):
        if not (name := recipe.file.reactor):
            raise ValueError('name the reactor that it is for, as in reactor = "my-reactor.toml"')
        beside = folder / name
        is_example = name in examples() and not beside.is_file()
        text = read_text(examples()[name] if is_example else _find(beside))
    return parse_config(text, name if is_example else str(beside), beside.absolute().parent)
