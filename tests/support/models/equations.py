"""Configs whose model is typed as equations."""

import re

from controller_service.settings.loading import load_config

# `yeast-chemostat`, in other units, by the minute, and with its outputs in the wrong order.
YEAST = """
[model]
type = "equations"

[model.parameters]
max_uptake_rate = "0.04943333333333333 1/min"
half_saturation = "700 mg/L"
biomass_yield = "184.7 mg/g"
feed_substrate = "9.2 kg/m^3"
pump_gain = { value = 1, min = 0, max = 2 }

[model.initial]
biomass = "1610 mg/L"
substrate = "0.4831618841364375 mg/mL"

[model.outputs]
growth_rate = { formula = "biomass_yield * uptake", unit = "1/d" }
uptake = "max_uptake_rate * substrate / (half_saturation + substrate)"

[model.rates]
biomass = "(growth_rate - pump_gain * dilution_rate) * biomass"
substrate = "pump_gain * dilution_rate * (feed_substrate - substrate) - uptake * biomass"

"""


def retyped(example="yeast-2l", *replacements, append=""):
    """Return the text of a yeast example with YEAST in place of its model."""
    text = re.sub(
        r"^\[model(\.parameters|\.initial)?\]\n(?:[^\[\n].*\n|\n)*", "", load_config(example).text, flags=re.M
    )
    text += YEAST + append
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new)
    return text
