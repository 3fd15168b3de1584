"""Maps a proportional loop's gain and bias, and the plant's parameters, against its objectives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from controller_service.analysis.stability.imc import imc_gain
from controller_service.control.proportional import Proportional
from controller_service.core.key_errors import look_up
from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.studies.parallel import run_jobs
from controller_service.studies.simulation.running import Progress, simulate
from controller_service.studies.simulation.scenario import Scenario
from controller_service.studies.sweep.objectives import nominal_values, objectives
from drivers.units import ratio_of
from process_models.model import Model

_AROUND_IMC = (0.25, 0.5, 1.0, 2.0, 4.0)
_MOST_RUNS = 10_000


@dataclass(frozen=True)
class Sweep:
    name: str
    measurement: str
    imc_gain: float | None
    axes: Mapping[str, Sequence[float]]
    open_loop: Mapping[str, float]
    runs: Sequence[tuple[Mapping[str, float], Mapping[str, float]]]  # values and objectives; none if it diverged


def sweep(config: Config, spans: Sequence[str], scenario: Scenario, progress: Progress) -> Sweep:
    """Each span is NAME=LOW:HIGH:N. `gain` alone is five gains around that of IMC. Raises ValueError."""
    plan, _ = scenario.plan(config)
    loop, law = _the_loop(plan)
    if plan.simulation.duration_h < law.start_after_h + 10 * plan.loops[loop].period / 3600:
        raise ValueError(f"the loop closes after {law.start_after_h:g} h; let the runs last longer with --hours")
    own = plan.on_model(plan.model_key(loop)) if plan.model_key(loop) in plan.models else plan
    imc = imc_gain(own, law) if own.model.states else None
    axes = dict(_read_span(span, plan, imc) for span in spans)
    if len(axes) < len(spans) or len(axes) > 2 or math.prod(map(len, axes.values())) > _MOST_RUNS:
        raise ValueError(f"--sweep takes one or two different names, and at most {_MOST_RUNS} runs")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    for corner in (points[0], points[-1]):
        _at_point(config, scenario, corner)
    left_open = simulate(config, replace(scenario, inputs={law.moved: law.resting}))
    model = _culture(plan)
    nominal = nominal_values(left_open, model)
    found = run_jobs([partial(_run, config, scenario, point, nominal) for point in points], progress)
    reference = objectives(left_open, model, law.start_after_h, law.signal, nominal)
    return Sweep(plan.name, law.signal, imc, axes, reference, list(zip(points, found, strict=True)))


def _the_loop(plan: ReactorPlan) -> tuple[str, Proportional]:
    loops = [(name, each.controller) for name, each in plan.loops.items() if isinstance(each.controller, Proportional)]
    if len(loops) != 1:
        raise ValueError(f'--sweep needs one controller of type "proportional", and {plan.name} has {len(loops)}')
    name, law = loops[0]
    if law.moved not in plan.actuation.inputs:
        raise ValueError(f"--sweep cannot map the outer loop of a cascade, and '{name}' is one; use --compare")
    if not plan.loops[name].mode.is_closed:
        raise ValueError(f"--sweep needs the loop '{name}' in charge from the start; remove loops.{name}.mode")
    return name, law


def _culture(plan: ReactorPlan) -> Model:
    """Return the simulated plant's model, or among several that of the loop."""
    return plan.loops[_the_loop(plan)[0]].model if len(plan.models) > 1 else plan.simulation.model


def _read_span(span: str, plan: ReactorPlan, imc: float | None) -> tuple[str, list[float]]:
    name, _, numbers = span.partition("=")
    look_up(name, {"gain": 0, "bias": 0, **plan.simulation.parameters}, "key or parameter to sweep")
    if span == "gain":
        if imc is None:
            raise ValueError(
                "--sweep gain: in the model this input has no lasting effect on the signal, so there is no IMC gain; "
                "give LOW:HIGH:N"
            )
        return name, sorted(imc * factor for factor in _AROUND_IMC)
    try:
        *ends, count = numbers.split(":")
        low, high = map(float, ends)
        if math.isfinite(low + high) and 1 <= int(count) <= _MOST_RUNS:
            return name, sorted(set(np.linspace(low, high, int(count)).tolist()))
    except ValueError:
        pass
    raise ValueError(f"--sweep {span}: write it as NAME=LOW:HIGH:N, in the model's units")


def _at_point(config: Config, scenario: Scenario, point: Mapping[str, float]) -> tuple[Config, Scenario, Proportional]:
    plant = {name: value for name, value in point.items() if name not in ("gain", "bias")}
    scenario = replace(scenario, plant=plant)
    plan, _ = scenario.plan(config)
    loop, law = _the_loop(plan)
    units = {
        "gain": ratio_of(plan.units[law.moved], plan.units[plan.loops[loop].names.public(law.measurement)]),
        "bias": plan.units[law.moved],
    }
    table = config.file.loops[loop]
    assert table.controller
    keys = {name: f"{point[name]!r} {unit}" for name, unit in units.items() if name in point}
    table = table.model_copy(update={"controller": table.controller.model_copy(update=keys)})
    return (
        replace(config, file=config.file.model_copy(update={"loops": {**config.file.loops, loop: table}})),
        scenario,
        law,
    )


def _run(
    config: Config, scenario: Scenario, point: Mapping[str, float], nominal: Mapping[str, float], progress: Progress
) -> dict[str, float]:
    config, scenario, law = _at_point(config, scenario, point)
    try:
        trace = simulate(config, scenario, progress=progress)
        found = objectives(trace, _culture(scenario.plan(config)[0]), law.start_after_h, law.signal, nominal)
    except ArithmeticError:
        return {}
    return found if math.isfinite(sum(found.values())) else {}
