"""Which estimates get a chart of their own, on the page and in plots."""

from controller_service.settings.plan import ReactorPlan


def key_estimates(plan: ReactorPlan) -> list[str]:
    """Return the rates and learned parameters that have a standard deviation. No sensor shows these."""
    rates = [each.name for each in plan.model.observables if each.name.endswith("_rate")]
    names = [*rates, *(each.name for each in plan.model.parameters)]
    return [name for name in names if f"estimate_sd.{name}" in plan.units and name not in plan.measurements]
