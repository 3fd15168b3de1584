"""Scores a config on many plants, drawn from its model's uncertainty."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.simulation.score import Score
from controller_service.studies.monte_carlo.bulk.stepping import scores_in_bulk
from controller_service.studies.monte_carlo.bulk.support import why_not_in_bulk
from controller_service.studies.monte_carlo.draws import Draw, draw_plants
from controller_service.studies.parallel import cores, run_jobs
from controller_service.studies.simulation.running import Progress, simulate
from controller_service.studies.simulation.scenario import Scenario
from controller_service.studies.simulation.scoring import describe_score, score_of
from process_models.symbolic import Array

_BULK_JOB = 5000  # samples; more take memory and gain no speed
_RUNTIME_JOB = 4


@dataclass(frozen=True)
class Outcome:
    name: str
    score: Score
    draws: Sequence[Draw]
    scores: Array  # NaN where the plant diverged


def monte_carlo(
    configs: Sequence[Config],
    count: int,
    seed: int | None = None,
    hours: float | None = None,
    progress: Progress = lambda done: None,
    workers: int | None = None,
    tell: Callable[[str], None] = lambda note: None,
) -> list[Outcome]:
    """All configs meet the same errors and noise, drawn from the first one's uncertainty. Raises ValueError."""
    plans = [Scenario(hours).plan(config)[0] for config in configs]
    score = _common_score(configs, plans)
    seed = plans[0].simulation.seed if seed is None else seed
    draws = [draw_plants(plan.simulation, plans[0].uncertainty, count, seed) for plan in plans]
    workers = workers or cores()
    jobs = []
    for config, plan, its_draws in zip(configs, plans, draws, strict=True):
        if reason := why_not_in_bulk(plan):
            tell(f"{config.source} is run one plant at a time, since bulk stepping does not support: {reason}")
        size = _job_size(count, _RUNTIME_JOB if reason else _BULK_JOB, workers)
        jobs += [partial(_scores, config, hours, its_draws[start : start + size]) for start in range(0, count, size)]
    scores = np.concatenate(run_jobs(jobs, progress, workers)).reshape(len(configs), count)
    return [Outcome(plan.name, score, draws[index], scores[index]) for index, plan in enumerate(plans)]


def _common_score(configs: Sequence[Config], plans: Sequence[ReactorPlan]) -> Score:
    for config, plan in zip(configs, plans, strict=True):
        if plan.score is None:
            raise ValueError(
                f"{config.source}: it follows no set point, so add a [score] with `signal` and `statistic`"
            )
        if plans[0].score and plan.score != plans[0].score:
            both = f"{describe_score(plan.score)}, but {configs[0].source} by the {describe_score(plans[0].score)}"
            raise ValueError(f"{config.source} is scored by the {both}; give them the same [score]")
    assert plans[0].score
    return plans[0].score


def _job_size(count: int, largest: int, workers: int) -> int:
    """Give every worker the same number of jobs."""
    return math.ceil(count / (workers * math.ceil(count / (workers * largest))))


def _scores(config: Config, hours: float | None, draws: Sequence[Draw], progress: Progress) -> Array:
    plan, _ = Scenario(hours).plan(config)
    assert plan.score
    in_bulk = not why_not_in_bulk(plan)
    scores = scores_in_bulk(plan, draws, progress) if in_bulk else np.full(len(draws), np.nan)
    for index in np.flatnonzero(np.isnan(scores)).tolist():
        report = partial(_report, progress, 1.0 if in_bulk else index / len(draws), 0.0 if in_bulk else 1 / len(draws))
        try:
            trace = simulate(config, Scenario(hours, draws[index].seed, plant=draws[index].parameters), progress=report)
        except ArithmeticError:
            continue
        inputs = plan.inputs_steering(plan.score.setpoint)
        if plan.score.statistic == "rms_error" and not (plan.recipe or trace.steered(inputs).any()):
            raise ValueError(
                f"no loop is in charge of {plan.score.setpoint}, so it has no error to score; "
                "change the loops' `mode`, or name another signal in [score]"
            )
        scores[index] = score_of(trace, plan.score, inputs)
    return scores


def _report(progress: Progress, before: float, share: float, done: float) -> None:
    progress(before + share * done)
