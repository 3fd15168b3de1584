"""Units whose dimensions fit, and which are still wrong; and units as labs spell them."""

import asyncio

import pytest

from controller_service.settings.loading import load_config
from controller_service.settings.recipes.loading import parse_recipe
from drivers.units import conversion, parse_quantity
from tests.support.bench import bench, edited, in_virtual_time

GAS = 'total_flow = "2 L/min"'
DIRECT_PUMP = """
[devices.pump]
driver = "simulator"
[inputs.{name}]
min = "0 {unit}"
max = "0.5 {unit}"
[outputs.{name}]
device = "pump"
unit = "{device_unit}"
safe = "0 {unit}"
"""


@pytest.mark.parametrize("speed", ["rpm", "RPM", "r/min", "rev/min", "rps", "Hz", "rad/s", "deg/s"])
def test_a_pump_that_is_set_by_speed_cannot_be_wired_to_a_dilution_rate(speed):
    text = load_config("yeast-2l-rig").text
    pumps = text[text.index("[[delivery]]") : text.index("[loops.biomass]")]
    wired = f'[outputs.dilution_rate]\ndevice = "feed-pump"\naddress = "speed"\nunit = "{speed}"\nsafe = "0 1/h"\n'
    config = edited("yeast-2l-rig", (pumps, wired), ("shenchen-labv", "longer-l100"))
    with pytest.raises(ValueError, match=r"outputs.dilution_rate.unit: .*calibration"):
        config.plan()


def test_a_vessel_of_megalitres_is_refused_with_the_unit_that_was_meant():
    with pytest.raises(ValueError, match=r"max_volume: 'ML' would be read as megaliter; did you mean 'mL'"):
        edited("yeast-2l-rig", append='[vessel]\nmax_volume = "2400 ML"').plan()


@pytest.mark.parametrize(
    ("written", "unit", "fix"),
    [
        ("5 Ml/min", "mL/min", "did you mean 'ml'"),
        ("700 Mg/L", "g/L", "did you mean 'mg'"),
        ("3 Pg", "pg", "did you mean 'pg'"),
        ("2 MM", "mmol/L", "did you mean 'mM'"),
        ("500 Ms", "s", "did you mean 'ms'"),
        ("40 MAU", "AU", "did you mean 'mAU'"),
        ("2 hs", "h", "did you mean 'h'"),
        ("9 gr/L", "g/L", "did you mean 'g'"),
        ("50 Hz", "rpm", "write rps"),
        ("10 rad/s", "rpm", "write a speed in rpm"),
        ("30 deg", "%", "angles"),
        ("3 dB", "", "decibel"),
        ("0.3 mol/mol", "g/g", "molar masses"),
        ("2 rpm/(g/L)", "(1/h)/(g/L)", "a speed is not a rate"),
        ("4 nl/h", "L/h", "NL/h"),
        ("1 vvm", "L/min", "needs `volume`"),
    ],
)
def test_a_unit_of_the_right_dimensions_and_the_wrong_kind_is_refused_with_the_fix(written, unit, fix):
    with pytest.raises(ValueError, match=fix):
        parse_quantity(written, unit)


def test_a_drive_in_hertz_cannot_be_given_a_speed_in_rpm():
    with pytest.raises(ValueError, match="need not be its shaft's speed"):
        conversion("rpm", "Hz")


@pytest.mark.parametrize(
    ("change", "append"),
    [
        ((GAS, 'total_flow = "2 nL/min"'), ""),
        (("[outputs.air_flow]", '[outputs.air_flow]\nunit = "nL/min"'), ""),
        ((GAS, GAS), DIRECT_PUMP.format(name="nitrogen_flow", unit="nL/min", device_unit="nL/min")),
    ],
)
def test_gas_in_nanolitres_is_refused_with_the_spelling_of_normal_litres(change, append):
    with pytest.raises(ValueError, match="for normal litres write 'NL/min'"):
        edited("tank-oxygen-rig", change, append=append).plan()


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        *[(f"2 {each}", "L/min", 2) for each in ("slpm", "SLPM", "slm", "lpm", "NL/min", "Nl/min", "ln/min")],
        *[(f"500 {each}", "L/min", 0.5) for each in ("sccm", "SCCM", "NmL/min", "mln/min")],
        ("120 sL/h", "L/min", 2),
        ("30 ℃", "K", 303.15),
        ("5 ㎖/min", "L/h", 0.3),
        ("750 r/min", "rpm", 750),
        ("750 r min-1", "1/min", 750),
        ("500 nL/min", "mL/min", 0.0005),  # a syringe pump
        ("30 mL/h/rpm", "(mL/min)/(rpm)", 0.5),
        ("0.5 mL/rev", "(mL/min)/(rpm)", 0.5),
        ("0.5 mL", "(mL/min)/(rpm)", 0.5),
        ("2 Mcell/mL", "cells/mL", 2e6),
        ("2 MPa", "bar", 20),
    ],
)
def test_a_unit_as_labs_spell_it_is_understood(written, unit, value):
    assert parse_quantity(written, unit) == pytest.approx(value)


@in_virtual_time
async def test_half_a_vvm_gives_the_two_litre_tank_one_litre_of_gas_a_minute():
    config = edited("tank-oxygen", (GAS, 'total_flow = "0.5 vvm"'), ('safe = "2 L/min"', 'safe = "0.5 vvm"'))
    async with bench(config) as rig:
        await asyncio.sleep(10)
        assert rig.delivered("air_flow") + rig.delivered("oxygen_flow") == pytest.approx(1)


def test_a_recipe_may_give_a_gas_flow_in_vvm():
    nitrogen = DIRECT_PUMP.format(name="nitrogen", unit="L/min", device_unit="L/min")
    recipe = parse_recipe('name = "a"\nphases = [{ type = "inputs", values = { nitrogen = "0.1 vvm" } }]')
    [phase] = recipe.checked(edited("yeast-2l-rig", append=nitrogen).plan()).phases
    assert phase.action.values == pytest.approx({"nitrogen": 0.2})
