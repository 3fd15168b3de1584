"""One reactor with the loops of two bundled examples, each on its own model."""

import re

from controller_service.settings.loading import examples


def two_models(culture="yeast-2l", oxygen="tank-oxygen", *, shared=True, simulation=""):
    """Return the text of a config. The culture's model is `[model]` if `shared`, and else its loop's own."""
    first, second = (examples()[name].read_text(encoding="utf-8") for name in (culture, oxygen))
    second = second[second.index("[model]") :].replace("[model", "[loops.oxygen.model")
    second = second.replace("[devices.bench]", "[devices.gas]").replace('device = "bench"', 'device = "gas"')
    second = second.replace('type = "ekf"', 'type = "ekf"\nprefix = "oxygen"')
    if not shared:
        first = first.replace("\n[model", "\n[loops.biomass.model")
    setpoint = re.search(r"^\[setpoints\]\n(.*\n)", second, re.MULTILINE)
    first = first.replace("[setpoints]\n", setpoint[0])
    first, second = (re.split(r"^\[simulation\]", text, flags=re.MULTILINE)[0] for text in (first, second))
    return f"{first}\n{second.replace(setpoint[0], '')}\n[simulation]\n{simulation}\n"
