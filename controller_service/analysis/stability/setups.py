"""From a reactor's plan to what is analysed, and to its warnings."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from controller_service.analysis.stability.feeding_laws.verdict import verdict_of
from controller_service.analysis.stability.system import AnalysedSetup
from controller_service.control.chemostat.feeding import FeedingController
from controller_service.control.controller import Controller, Cycle
from controller_service.settings.plan import ReactorPlan
from process_models.symbolic import declare


def setup_of(plan: ReactorPlan, *, open_loop: bool = False) -> AnalysedSetup:
    """A loop whose law has a memory is left open, with its input at its feedforward or else at its start value."""
    model, references = plan.model, plan.schedule.references
    if not model.states:
        raise ValueError("there is nothing to analyse: the config needs a [model]")
    setpoints = {name: reference.initial for name, reference in references.items()}
    at = model.observe({**plan.parameters, **plan.initial, **declare("state", model.states)[1]})
    laws, initial = [], dict(plan.initial)
    for controller in _controllers(plan):
        highest = {name: plan.actuation.inputs[name].limits.high for name in controller.inputs}
        applied = initial | highest if isinstance(controller, FeedingController) else initial
        initial |= controller.open_loop(Cycle(0.0, 0.0, {}, applied, references)).inputs
        if not open_loop and controller.static_law(at, setpoints) is not None:
            laws.append(controller)
    limits = {name: each.limits for name, each in plan.actuation.inputs.items()}
    return AnalysedSetup(model, plan.parameters, initial, limits, laws, setpoints)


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
    return [loop.controller for loop in plan.loops.values() if loop.controller]
