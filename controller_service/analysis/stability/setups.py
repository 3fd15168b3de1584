"""From a reactor's plan to what is analysed, and to its warnings."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from controller_service.analysis.stability.feeding_laws.verdict import verdict_of
from controller_service.analysis.stability.system import AnalysedSetup, acting
from controller_service.control.chemostat.feeding import FeedingController
from controller_service.control.controller import Controller, Cycle
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.loops.plan import LoopPlan
from process_models.symbolic import declare


def setup_of(plan: ReactorPlan, *, open_loop: bool = False) -> AnalysedSetup:
    """A loop whose law has a memory is left open, with its input at its feedforward or else at its start value."""
    model, references = plan.model, plan.schedule.references
    if not model.states:
        raise ValueError("there is nothing to analyse: the config needs a [model]")
    setpoints = {name: reference.initial for name, reference in references.items()}
    at = model.observe({**plan.parameters, **plan.initial, **declare("state", model.states)[1]})
    movable = {name: each for loop in plan.loops.values() for name, each in loop.inputs.items()}
    limits = {name: each.limits for name, each in {**plan.actuation.inputs, **movable}.items()}
    laws, initial = [], dict(plan.initial)
    for controller in _controllers(plan):
        highest = {name: limits[name].high for name in controller.inputs}
        applied = {name: each.initial for name, each in movable.items()} | initial
        applied |= highest if isinstance(controller, FeedingController) else {}
        resting = controller.open_loop(Cycle(0.0, 0.0, {}, applied, references)).inputs
        initial |= {name: value for name, value in resting.items() if name in plan.actuation.inputs}
        if not open_loop and controller.static_law(at, setpoints) is not None:
            laws.append(controller)
    return AnalysedSetup(model, plan.parameters, initial, limits, acting(laws), setpoints)


def stability_warnings(
    plan: ReactorPlan,
    setpoints: Mapping[str, float] = MappingProxyType({}),
    start: Mapping[str, float] = MappingProxyType({}),
) -> tuple[str, ...]:
    """Return what can go wrong under a feeding law. By default, from the config's start to its first set point."""
    laws = {name: law for name, loop in plan.loops.items() if isinstance(law := loop.controller, FeedingController)}
    if not laws:
        return ()
    loop, law = next(iter(laws.items()))
    plan = plan.on_model(plan.model_key(loop))
    setup = setup_of(plan)
    setup = replace(setup, model=plan.model.lumped, parameters=law.parameters)
    verdict = verdict_of(replace(setup, initial={**setup.initial, **start}, setpoints={**setup.setpoints, **setpoints}))
    return verdict.warnings if verdict else ()


def _controllers(plan: ReactorPlan) -> list[Controller]:
    """Outer loops come before their inner ones."""

    def depth(loop: LoopPlan) -> int:
        return max((1 + depth(plan.loops[name]) for name in loop.outer_loops if name in plan.loops), default=0)

    return [loop.controller for loop in sorted(plan.loops.values(), key=depth) if loop.controller]
