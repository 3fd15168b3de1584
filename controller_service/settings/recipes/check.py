"""Walks through a recipe, and has each set point checked by the controllers that would follow it."""

from collections.abc import Mapping

from controller_service.control.controller import Controller
from controller_service.control.reference import Transition
from controller_service.core.key_errors import at_key
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipes.recipe import CloseLoop, MoveSetpoint, Recipe
from controller_service.settings.sections.setpoints.schedule import as_followed, check_transition, followers_among


def check_recipe(
    recipe: Recipe, plan: ReactorPlan, setpoints: Mapping[str, float], controllers: Mapping[str, Controller]
) -> None:
    """Raise BadKeys unless it can be followed from these set points, with these controllers by loop."""
    equivalents, setpoints, controllers = plan.schedule.equivalents, dict(setpoints), dict(controllers)
    for phase in recipe.phases:
        with at_key(*phase.key):
            match phase.action:
                case MoveSetpoint(signal, target, duration_h, linear):
                    other = equivalents.get(signal)
                    origin = setpoints[other.followed] * other.factor if other else setpoints[signal]
                    move = Transition(origin, target, duration_h, linear=linear)
                    check_transition(signal, move, followers_among(controllers), equivalents, plan.schedule.limits)
                    followed, path = as_followed(signal, move, equivalents)
                    setpoints[followed] = path.target
                case CloseLoop(loop, choice) if choice:
                    controllers[loop] = choice.controller
                    for signal in choice.controller.setpoints:
                        choice.controller.check_transition(signal, Transition(setpoints[signal], setpoints[signal], 1))
