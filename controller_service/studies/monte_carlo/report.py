"""A Monte Carlo study's result, as figures, text and a picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controller_service.studies.monte_carlo.study import Outcome
from controller_service.studies.simulation.scoring import describe_score
from process_models.symbolic import Array

_PERCENTILES = {"min": 0, "p05": 5, "median": 50, "p95": 95, "max": 100}
_RESAMPLES = 1000


def figures(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return values that JSON can hold. A figure that the samples do not give is None."""
    first, score = outcomes[0], outcomes[0].score
    result = {
        "samples": len(first.draws),
        "score": {"signal": score.signal, "statistic": score.statistic, "unit": score.unit},
    }
    result |= _distribution(first)
    if len(outcomes) > 1:
        result |= {"compare": _distribution(outcomes[1]), **_reductions(first.scores, outcomes[1].scores)}
    return result | {"plants": [{"seed": draw.seed, "parameters": draw.parameters} for draw in first.draws]}


def _distribution(outcome: Outcome) -> dict[str, Any]:
    scores = outcome.scores[np.isfinite(outcome.scores)]
    variance = float(scores.var(ddof=1)) if scores.size > 1 else None
    return {
        "config": outcome.name,
        "failed": outcome.scores.size - scores.size,
        "mean": float(scores.mean()) if scores.size else None,
        "sd": variance and variance**0.5,
        "variance": variance,
        **{name: float(np.percentile(scores, share)) if scores.size else None for name, share in _PERCENTILES.items()},
        "scores": [each if np.isfinite(each) else None for each in outcome.scores.tolist()],
    }


def _reductions(ours: Array, theirs: Array) -> dict[str, Any]:
    """Shares by which ours are lower. The interval resamples the pairs."""
    both = np.isfinite(ours + theirs)
    ours, theirs = ours[both], theirs[both]
    result: dict[str, Any] = dict.fromkeys(("mean_reduction", "variance_reduction", "variance_reduction_interval"))
    if ours.size and theirs.mean():
        result["mean_reduction"] = float((theirs.mean() - ours.mean()) / abs(theirs.mean()))
    if ours.size > 1 and theirs.var():
        source = np.random.default_rng(0)
        picks = (source.integers(ours.size, size=ours.size) for _ in range(_RESAMPLES))
        resampled = [1 - ours[pick].var() / theirs[pick].var() for pick in picks if np.ptp(theirs[pick])]
        result["variance_reduction"] = float(1 - ours.var() / theirs.var())
        result["variance_reduction_interval"] = np.percentile(resampled, [2.5, 97.5]).tolist()
    return result


def summarise(outcomes: Sequence[Outcome]) -> list[str]:
    """Return lines of text."""
    result, columns = figures(outcomes), ["mean", "sd", *_PERCENTILES]
    varied = ", ".join(outcomes[0].draws[0].parameters) or "only the noise, since there is no [model.uncertainty]"
    width = max(len(outcome.name) for outcome in outcomes)
    lines = [f"The {describe_score(outcomes[0].score)} over {result['samples']} samples", f"Varied: {varied}"]
    lines.append(" " * width + "".join(f"{column:>11}" for column in columns))
    for row in filter(None, (result, result.get("compare"))):
        cells = "".join(f"{'-':>11}" if row[column] is None else f"{row[column]:11.4g}" for column in columns)
        lines.append(f"{row['config']:{width}}{cells}" + (f"  ({row['failed']} diverged)" if row["failed"] else ""))
    if result.get("mean_reduction") is not None:
        lines.append(f"The mean is {_change(result['mean_reduction'])} than that of {outcomes[1].name}.")
    if result.get("variance_reduction") is not None:
        interval = " to ".join(map(_change, result["variance_reduction_interval"]))
        lines.append(f"The variance is {_change(result['variance_reduction'])} (95 % interval: {interval}).")
    return lines


def _change(reduction: float) -> str:
    return f"{100 * abs(reduction):.1f} % {'lower' if reduction >= 0 else 'higher'}"


def plot_distribution(outcomes: Sequence[Outcome], path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import, and most studies draw nothing

    scores = [outcome.scores[np.isfinite(outcome.scores)] for outcome in outcomes]
    count = len(outcomes[0].draws)
    edges = np.histogram_bin_edges(np.concatenate(scores), bins=int(np.clip(2 * count**0.5, 10, 80)))
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    panel = figure.subplots()
    for outcome, each, colour in zip(outcomes, scores, ("#0969da", "#bc4c00"), strict=False):
        panel.hist(each, edges.tolist(), color=colour, alpha=0.6, label=outcome.name)
    panel.set(xlabel=describe_score(outcomes[0].score), ylabel="samples", title=f"{count} simulated plants")
    panel.legend(frameon=False)
    figure.savefig(path, dpi=110)
