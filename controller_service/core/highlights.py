"""Which estimates get a chart of their own, in the console and in plots."""

from collections.abc import Collection, Iterable


def key_estimates(signals: Collection[str], parameters: Iterable[str]) -> list[str]:
    """Return the rates, and then the learned parameters, that have a standard deviation and no sensor."""
    estimated = [name.removeprefix("estimate_sd.") for name in signals if name.startswith("estimate_sd.")]
    unseen = [name for name in estimated if name not in signals]
    learned = [name for name in dict.fromkeys(parameters) if name in unseen]
    return [*(name for name in unseen if name.endswith("_rate") and name not in learned), *learned]
