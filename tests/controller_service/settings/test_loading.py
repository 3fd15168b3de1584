import re

import pytest

from controller_service.settings.loading import ConfigError, examples, load_config, parse_config
from controller_service.studies.simulation.running import simulate
from tests.support.common import ROOT

YEAST = (ROOT / "config" / "yeast-2l.toml").read_text(encoding="utf-8")
RIG = (ROOT / "config" / "yeast-2l-rig.toml").read_text(encoding="utf-8")
CONTROLLER = "loops.biomass.controller"
SECOND_LOOP = '[loops.other]\nperiod = "1 s"\ncontroller = { type = "passivity" }\n[setpoints]'


def refusal(text, old, new):
    assert old in text
    with pytest.raises(ConfigError) as refused:
        parse_config(text.replace(old, new, 1), "my.toml").plan()
    return str(refused.value)


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_plans_under_its_own_name(path):
    assert path.stem in examples()
    plan = load_config(path.stem).plan()
    assert (plan.recipe or plan).name == path.stem


@pytest.mark.parametrize(
    ("old", "new", "key", "fix"),
    [
        ("volume =", "volum =", "volum", "did you mean 'volume'?"),
        ("[setpoints]", "[setpoint]", "setpoint", "did you mean 'setpoints'?"),
        ("kappa =", "kapa =", f"{CONTROLLER}.kapa", "did you mean 'kappa'?"),
        ('period = "1 s"', 'Period = "1 s"', "devices.bench.Period", "did you mean 'period'?"),
        ("biomass_yield", "biomass_yeild", "model.parameters.biomass_yeild", "did you mean 'biomass_yield'?"),
        ('"passivity"', '"pasivity"', f"{CONTROLLER}.type", "did you mean 'passivity'?"),
        ('device = "bench"', 'device = "bnch"', "measurements.biomass.device", "did you mean 'bench'?"),
        ('feed = "feed_flow"', 'feed = "feedflow"', "delivery[1]", "did you mean 'feed_flow'?"),
        ('"2 L"', "2", "volume", 'such as "2 L"'),
        ('"2 L"', '"0 L"', "volume", "greater than 0"),
        ('"2 L"', "2 L", "not valid TOML", "line 3"),
        ("volume = ", "volume =\u00a0", "not valid TOML", "no-break space"),
        ("name =", "```toml\nname =", "not valid TOML", "remove the backticks"),
        ("seed = 0", "seed = 0\nseed = 1", "not valid TOML", "only once"),
        ('volume = "2 L"', "", "delivery[1]", 'put volume = "2 L"'),
        ("[[delivery]]", "[delivery]", "delivery", "[[double brackets]]"),
        ('"9.2 g/L"', '"9.2 g"', "model.parameters.feed_substrate", "cannot be converted to g/L"),
        ('"9.2 g/L"', '"-9.2 g/L"', "model.parameters.feed_substrate", "at least 0 g/L"),
        ('"9.2 g/L"', '"8 g/L"', "setpoints.biomass", "nearest that can be held is 1.477 g/L"),
        ('"1.69 g/L"', '"1.8 g/L"', "schedule[2]", "nearest feasible transition is to 1.699 g/L"),
        ('max = "0.5 1/h"', 'max = "0 1/h"', "inputs.dilution_rate.max", "above min"),
        ('safe = "0 mL/min"', "", "outputs.feed_flow.safe", "required"),
        ('safe = "0 mL/min"', 'safe = "-1 mL/min"', "outputs.feed_flow.safe", "within 0 to 16.67 mL/min"),
        ('safe = "0 mL/min"', 'safe = "2 mL/min"', "outputs.harvest_flow.safe", "at least 2 mL/min"),
        ("[outputs.feed_flow]", '[outputs.feed_flow]\nmax = "0.5 L/h"', "outputs.feed_flow.max", "need 16.67"),
        ('period = "10 s"', 'period = "2 h"', CONTROLLER, "period well below 1.25 h"),
        ('period = "10 s"', 'period = "10 years"', CONTROLLER, "period well below 1.25 h"),
        ('"0.0032 g/L"', '"0 g/L"', "loops.biomass.estimator.measurement_noise", "above zero"),
        ("[setpoints]", SECOND_LOOP, "loops.other.controller", "already moved by the loop 'biomass'"),
        ("seed = 0", 'initial.dilution_rate = "0.2/h"', "simulation.initial.dilution_rate", "belongs in inputs."),
    ],
)
def test_a_mistake_is_named_by_file_key_and_fix(old, new, key, fix):
    message = refusal(YEAST, old, new)
    assert message.startswith(f"my.toml: {key}: ")
    assert fix in message


def test_two_outputs_cannot_drive_one_pump():
    assert "the same thing on the same device" in refusal(RIG, "device_id = 2", "device_id = 1")


def test_a_mistyped_example_gets_the_nearest_name():
    with pytest.raises(ConfigError, match="did you mean 'yeast-2l'"):
        load_config("yeast2l")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = YEAST.replace("−", "-")
    (tmp_path / "my.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "my.toml").file == parse_config(YEAST).file


def test_the_manuals_pid_example_runs_beside_the_chemostat():
    example = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs" / "reference" / "pid.md").read_text(encoding="utf-8"), re.S
    )[-1]
    text = YEAST.replace("[setpoints]", '[setpoints]\ntemperature = "25 degC"') + 'duration = "0.1 h"\n' + example
    # 1 K too cold for 0.1 h: 20 %/K × 1 K × (1 + 6 min / 10 min)
    assert simulate(parse_config(text))["heater"][-1] == pytest.approx(32.0)
