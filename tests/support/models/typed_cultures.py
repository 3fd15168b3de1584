"""Monod cultures typed as equations."""

from controller_service.settings.loading import parse_config

_BENCH = """
name = "tank"
devices.bench.driver = "simulator"
outputs.{input} = {{ device = "bench", unit = "{unit}", safe = "0 {unit}" }}
inputs.{input} = {{ min = "0 {unit}", max = "{most} {unit}", initial = "{initial} {unit}" }}
loops.feed.period = "1 min"
model.type = "equations"
model.outputs.growth_rate = {{ formula = "max_growth_rate * substrate / (half_saturation + substrate)", unit = "1/h" }}
"""


def culture_text(*, fed_batch=False, parameters=(), initial=(), rates=(), measured=("biomass",), learned=None):
    """A chemostat or fed-batch, with entries added to its tables. `learned` adds an EKF on the first measurement."""
    dilution = "feed_flow / volume" if fed_batch else "dilution_rate"
    tables = {
        "parameters": {"max_growth_rate": "0.5 1/h", "half_saturation": "100 mg/L", "biomass_yield": "0.5 g/g"}
        | {"feed_substrate": "400 g/L" if fed_batch else "10 g/L", **dict(parameters)},
        "initial": {"biomass": "1 g/L", "substrate": "5 g/L"}
        | ({"volume": "1 L"} if fed_batch else {})
        | dict(initial),
        "rates": {
            "biomass": "(growth_rate - D) * biomass",
            "substrate": "D * (feed_substrate - substrate) - growth_rate * biomass / biomass_yield",
        }
        | ({"volume": "feed_flow"} if fed_batch else {})
        | dict(rates),
    }
    pump = ("feed_flow", "mL/min", 1, 0) if fed_batch else ("dilution_rate", "1/h", 0.5, 0.2)
    lines = [_BENCH.format(**dict(zip(("input", "unit", "most", "initial"), pump, strict=True)))]
    for table, entries in tables.items():
        lines += [f'model.{table}.{name} = "{each.replace("D", dilution)}"' for name, each in entries.items()]
    lines += [f'measurements.{name}.device = "bench"' for name in measured]
    if learned is not None:
        lines += ["[loops.feed.estimator]", 'type = "ekf"', f"parameters = {list(learned)}"]
        lines += [f'measurement_noise.{measured[0]} = "10 mg/L"']
        lines += [f'initial_uncertainty.{name} = "{tables["parameters"][name]}"' for name in learned]
    return "\n".join(lines) + "\n"


def culture(**changes):
    return parse_config(culture_text(**changes))
