"""An aerated stirred tank. Its parameters are illustrative, not measured on any tank."""

import math

from process_models.equipment.gas import AIR
from process_models.model import Model, Symbols, Variable


class AeratedTank(Model):
    """The kLa model, with a lag in the gas line and one in the probe. Uptake does not depend on oxygen."""

    states = (
        Variable("gas_oxygen", "%", AIR),
        Variable("dissolved_oxygen", "%", AIR, low=-math.inf),
        Variable("probe_oxygen", "%", AIR, low=-math.inf),
    )
    inputs = (Variable("inlet_oxygen", "%", AIR),)
    parameters = (
        Variable("oxygen_uptake_rate", "mmol/L/h", 35.0),
        Variable("kla", "1/h", 180.0, high=1800),
        Variable("water_solubility", "mmol/L", 0.21, low=1e-3),  # at air saturation
        Variable("gas_lag", "s", 8.0, low=2.0),
        Variable("probe_lag", "s", 20.0, low=2.0),
    )
    longest_step_h = 2.5 / 3600  # the limits above keep this stable

    def rates(self, at: Symbols) -> Symbols:
        transfer = at["kla"] * (at["gas_oxygen"] - at["dissolved_oxygen"])
        return {
            "gas_oxygen": (at["inlet_oxygen"] - at["gas_oxygen"]) * (3600 / at["gas_lag"]),
            "dissolved_oxygen": transfer - at["oxygen_uptake_rate"] * (AIR / at["water_solubility"]),
            "probe_oxygen": (at["dissolved_oxygen"] - at["probe_oxygen"]) * (3600 / at["probe_lag"]),
        }

    def sensed(self, at: Symbols) -> Symbols:
        return {"dissolved_oxygen": at["probe_oxygen"]}

    def start(self, given: Symbols, parameters: Symbols) -> Symbols:
        """A probe that is not given has settled."""
        states = super().start(given, parameters)
        return {**states, "probe_oxygen": given.get("probe_oxygen", states["dissolved_oxygen"])}
