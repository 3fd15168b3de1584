"""The examples with their optional tables switched on."""

import re

from controller_service.settings.loading import load_config, parse_config

ACID = """
[inputs.acid_flow]
min = "0 mL/min"
max = "30 mL/min"
[outputs.acid_flow]
device = "turbidity-probe"
address = "nsu=urn:fermentd:rig;s=Acid"
unit = "mL/min"
safe = "0 mL/min"
"""
WITH_ACID = ('max_volume = "2.4 L"', 'max_volume = "2.1 L"\ninflows = ["acid_flow"]')
DIP_TUBE = ('harvest = "harvest_flow"', 'harvest = "harvest_flow"\nharvest_ratio = 2')


def safeguarded(*replacements, append="", example="yeast-2l-rig"):
    text = re.sub(r"^# (?=\[|\w+ = [\"\[t])", "", load_config(example).text, flags=re.MULTILINE)
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new)
    return parse_config(text + append)
