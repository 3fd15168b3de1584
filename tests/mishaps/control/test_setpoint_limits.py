import pytest
from typer.testing import CliRunner

from controller_service.cli.app import app
from controller_service.settings.loading import parse_config
from controller_service.settings.recipes.loading import parse_recipe
from controller_service.studies.preview.transition import Previewer
from tests.mishaps.loops import tank, tank_text
from tests.support.bench import bench, in_virtual_time
from tests.support.recipes import text_of

STATED = ('temperature = "30 degC"', 'temperature = { value = "30 degC", min = "288.15 K", max = "40 degC" }')
PLAUSIBLE = '[measurements.temperature.plausible]\nmin = "10 degC"\nmax = "60 degC"\n'
STEP = '[[schedule]]\ntype = "transition"\nsignal = "temperature"\ntarget = "{}"\nduration = "{}"\n'


def checked(tmp_path, text):
    (path := tmp_path / "tank.toml").write_text(text)
    return CliRunner().invoke(app, ["check", str(path)])


@pytest.mark.parametrize(
    ("signal", "target", "hours"),
    [
        ("ph", 55, 1),
        ("ph", -1, 1),
        ("ph", 7.2, 1e308),
        ("temperature", 250, 1),
        ("temperature", -300, 1),
        ("oxygen", -5, 1),
        ("oxygen", 1e308, 1),
    ],
)
@in_virtual_time
async def test_an_absurd_transition_is_refused_though_no_limits_are_stated(signal, target, hours):
    async with bench(tank(signal)) as rig:
        assert (await Previewer(rig.reactor).preview(signal, target, hours)).refusal
        with pytest.raises(ValueError, match=r"limit|at most"):
            rig.reactor.start_transition(signal, target, hours, "test")
        assert not rig.events("transition")


@pytest.mark.parametrize(
    ("replacement", "lowest", "highest", "source"), [(STATED, 15, 40, "setpoints"), (("", ""), 10, 60, "plausible")]
)
@in_virtual_time
async def test_stated_limits_bind_and_else_the_plausible_range(replacement, lowest, highest, source):
    async with bench(parse_config(tank_text("temperature", append=PLAUSIBLE).replace(*replacement))) as rig:
        for target in (lowest - 0.1, highest + 0.1):
            with pytest.raises(ValueError, match=source):
                rig.reactor.start_transition("temperature", target, 1, "test")
        for target in (lowest, highest):
            assert rig.reactor.start_transition("temperature", target, 1, "test").target == target


@pytest.mark.parametrize(
    ("old", "new", "append", "message"),
    [
        (*STATED, STEP.format("41 degC", "1 h"), r"schedule\[1\].*above its limit of 40 degC"),
        ("", "", STEP.format("35 degC", "1e300 h"), r"schedule\[1\].*at most"),
        (STATED[0], STATED[1].replace("30", "45"), "", "setpoints.temperature.*above its limit"),
        (STATED[0], STATED[1].replace("40 degC", "5 degC"), "", "check min and max"),
        (STATED[0], STATED[1].replace("max", "most"), "", "setpoints.temperature.*most"),
        (STATED[0], STATED[1].replace("40 degC", "40 L"), "", "setpoints.temperature.max"),
    ],
)
def test_a_config_that_breaks_its_limits_is_refused_by_key(old, new, append, message):
    with pytest.raises(ValueError, match=message):
        parse_config(tank_text("temperature", append=append).replace(old, new)).plan()


def test_check_warns_only_of_a_set_point_that_has_no_limits_at_all(tmp_path):
    lines = checked(tmp_path, tank_text("ph", "temperature", append=PLAUSIBLE)).stdout.splitlines()
    [warning] = [each for each in lines if each.startswith("Warning")]
    assert "ph has no limits" in warning


def test_a_recipe_that_breaks_the_limits_is_refused_before_it_starts():
    recipe = parse_recipe(text_of('type = "ramp", signal = "ph", target = "55 pH", duration = "1 h"'))
    with pytest.raises(ValueError, match="above its limit of 14 pH"):
        recipe.checked(tank("ph").plan())
