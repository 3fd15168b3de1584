import pytest

from controller_service.settings.catalogue import recipe_catalogue
from controller_service.settings.loading import ConfigError, examples, load_config
from controller_service.settings.recipes.loading import parse_recipe
from tests.support.recipes import PID, PROMPT, control, fix, hold, move, text_of

WAIT = 'type = "wait-until", timeout = "2 h", signal = '


@pytest.fixture(scope="module")
def plan():
    return load_config("yeast-2l").plan()


@pytest.mark.parametrize(
    ("phase", "key", "fix_"),
    [
        ('type = "wait_until"', "phases[2]", "did you mean 'wait-until'?"),
        ('duration = "1 h"', "phases[2]", "it needs a type"),
        ('type = "hold"', "phases[2].hold", "exactly one of duration and residence_times"),
        ('type = "hold", duration = 5', "phases[2].hold.duration", '"5 h"'),
        ('type = "hold", duraton = "5 h"', "duraton", "did you mean 'duration'?"),
        (hold() + ', timeout = "1 h"', "phases[2].hold", "needs no timeout"),
        (move(1.75, "5 h"), "phases[2].transition", "cannot sustain 1.75 g/L"),
        (move(1.69, "1 h", "ramp"), "phases[2].ramp", "nearest feasible transition is to 1.69 g/L in 1.3 h"),
        (move(1.65, "5 h").replace("biomass", "biomas"), "signal", "did you mean 'biomass'?"),
        (move(1.65, "5 h", "ramp") + ', input = "dilution_rate"', "ramp", "exactly one of signal and input"),
        (fix(0.6), "values.dilution_rate", "at most 0.5 1/h"),
        ('type = "inputs", values = { feed_flow = "1 mL/min" }', "values.feed_flow", "no input 'feed_flow'"),
        ('type = "controller", loop = "oxygen"', "loop", "choose from: biomass"),
        (control('kapa = "1 1/h"'), "settings.kapa", "did you mean 'kappa'?"),
        (control(PID.replace('"biomass"', '"estimate.substrate"')), "settings", "needs a set point of substrate"),
        (WAIT + '"biomass"', "wait-until", "at least one of above, below and within"),
        (WAIT + '"true.biomass", above = "1 g/L"', "signal", "only for records, charts and scores"),
        (WAIT + '"biomass", above = "2 g/L", below = "1 g/L"', "wait-until", "above must be less than below"),
        (WAIT + '"biomass", above = "2 L"', "above", "g/L"),
        (WAIT + '"estimate.substrate", within = "1 g/L"', "within", "no set point 'substrate'"),
        (WAIT + '"biomass", above = "1 g/L", lasting = "3 h"', "wait-until", "longer than lasting"),
        ('type = "wait-until", signal = "biomass", above = "1 g/L"', "timeout", "required"),
        (PROMPT + ', on_timeout = "continue"', "prompt", "needs a timeout"),
        (PROMPT + ', culture = { glucose = "1 g/L" }', "culture.glucose", "no state 'glucose'"),
        (r'type = "prompt", message = "a\u0000"', "message", "control characters"),
        ('type = "repeat", times = 2, phases = []', "phases", "at least 1"),
        (f'type = "repeat", times = 2, phases = [{{ {fix(9)} }}]', "phases[2].repeat.phases[1].inputs", "at most"),
    ],
)
def test_a_wrong_phase_is_refused_with_its_place_and_the_fix(plan, phase, key, fix_):
    with pytest.raises(ConfigError) as refused:
        parse_recipe(text_of(hold(), phase), "mine.toml").checked(plan)
    source, place, text = str(refused.value).splitlines()[0].split(": ", 2)
    assert (source, key in place, fix_ in text) == ("mine.toml", True, True), refused.value


def test_a_repeat_is_checked_from_where_its_last_round_ended(plan):
    rounds = f"phases = [{{ {move(1.62, '10 min')} }}, {{ {move(1.2, '5 h')} }}]"
    assert len(parse_recipe(text_of(f'type = "repeat", times = 1, {rounds}')).checked(plan).phases) == 2
    with pytest.raises(ConfigError, match=r"phases\[1\].repeat.phases\[1\].*Reaching 1.62"):
        parse_recipe(text_of(f'type = "repeat", times = 2, {rounds}')).checked(plan)


RAMP = 'type = "ramp", input = "dilution_rate", target = "0.2 1/h", duration = "1 h"'
TURNOVER = 'type = "hold", residence_times = 2'


@pytest.mark.parametrize(
    ("phases", "held", "warned"),
    [
        ([RAMP, move(1.69, "5 h")], None, "moves only the set point of biomass"),
        ([move(1.69, "5 h")], {"dilution_rate": 0.1}, "moves only the set point of biomass"),
        ([RAMP, control(), move(1.69, "5 h")], None, ""),
        ([f'type = "repeat", times = 3, phases = [{{ {hold("15 s")} }}]'], None, "lasts 20 s, not 15 s"),
        ([hold("30 s"), hold("1001 s"), fix(0), f'{TURNOVER}, timeout = "1 h"', RAMP, TURNOVER], None, ""),
    ],
)
def test_a_phase_that_does_not_do_what_it_seems_to_is_warned_of_once(plan, phases, held, warned):
    warnings = parse_recipe(text_of(*phases)).checked(plan, held=held).warnings
    assert [warned in each for each in warnings] == ([True] if warned else [])


def test_residence_times_without_a_feed_are_refused(plan):
    with pytest.raises(ConfigError, match=r"phases\[2\].*never end, since dilution_rate is fixed at 0"):
        parse_recipe(text_of(fix(0), TURNOVER)).checked(plan)


def test_repeats_within_repeats_cannot_exhaust_the_memory(plan):
    phase = hold()
    for _ in range(5):
        phase = f'type = "repeat", times = 2000, phases = [{{ {phase} }}]'
    with pytest.raises(ConfigError, match="more than 2000 phases"):
        parse_recipe(text_of(phase)).plan(plan)


def test_a_recipe_finds_its_reactor_beside_itself(tmp_path):
    (tmp_path / "mine.toml").write_text(examples()["yeast-2l"].read_text().replace('"yeast-2l"', '"mine"'))
    (tmp_path / "plan.toml").write_text(text_of(hold("3 h"), head='reactor = "mine.toml"'))
    plan = load_config(tmp_path / "plan.toml").plan()
    assert (plan.name, plan.recipe.name, plan.simulation.duration_h) == ("mine", "trial", 3)


@pytest.mark.parametrize(
    ("head", "fix_"),
    [
        ("", "reactor: name the reactor"),
        ('reactor = "yeast-2"', "reactor: there is no such file or example; did you mean 'yeast-2l'"),
        ('reactor = "plan.toml"', "this is a recipe, not a reactor's config"),
    ],
)
def test_a_recipe_without_a_reactor_is_refused(tmp_path, head, fix_):
    (tmp_path / "plan.toml").write_text(text_of(hold(), head=head))
    with pytest.raises(ConfigError, match=fix_):
        load_config(tmp_path / "plan.toml")


def test_the_recipes_on_offer_are_those_beside_the_config_and_the_bundled_ones_that_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.toml").write_text(text_of(hold()))
    (tmp_path / "bad.toml").write_text(text_of(hold(), head='password = "open-sesame"'))
    (tmp_path / "other.toml").write_text('token = "none of our business"')
    bad, good, bundled = recipe_catalogue(load_config("yeast-2l").plan())
    assert (good.name, bundled.name, good.problem) == ("trial", "yeast-2l-campaign", "")
    assert "password" in bad.problem and "sesame" not in str(bad)
    assert [each.name for each in recipe_catalogue(load_config("tank-oxygen-pi").plan())] == ["bad", "trial"]
