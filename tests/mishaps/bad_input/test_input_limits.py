"""Text that would hang a parser or fill the memory, text that cannot be stored, and absurd numbers."""

import asyncio
import json
import random
import re
import signal
import tomllib
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

import pytest

from controller_service.settings.loading import load_config, parse_config
from controller_service.settings.recipes.loading import parse_recipe
from drivers.units import parse_quantity
from tests.controller_service.conftest import fermentd, refused  # noqa: F401
from tests.controller_service.web.conftest import client  # noqa: F401

# ruff: noqa: F811

REACTOR = "/api/v1/reactors/yeast-2l"
JSON = {"Content-Type": "application/json"}


def holding(duration):
    return f'name = "a"\n[[phases]]\ntype = "hold"\nduration = "{duration}"\n'


@contextmanager
def cpu_limit(seconds):
    """Fail, where a parser would hang. It counts this process's own time, so a busy machine does not matter."""
    before = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("the parser did not come to an end"))
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


PAST_A_LIMIT = {
    "tower": (holding("1 h**9**9**9"), "exponent is one whole number from -9 to 9"),
    "tower of carets": (holding("1 h^9^9^9"), "exponent"),
    "tower of crosses": (holding("1 h××9××9××9"), "exponent"),
    "tower in brackets": (holding("1 h*((((((((((h/s)**9)**9)**9)**9)**9)**9)**9)**9)**9)"), "exponent"),
    "long exponent": (holding("1 h*(h/s)**999_999_999"), "exponent"),
    "raised exponent": (holding("1 h*(h/s)⁹⁹⁹⁹⁹⁹⁹⁹⁹"), "exponent"),
    "spaces": (holding("1 h" + " " * 9000 + "x"), "at most 200 characters"),
    "more spaces": (holding("1 h" + " " * 20_000 + "x"), "limit of 10,000 characters"),
    "eternity": (holding("1e308 h"), "at most 1,000,000 h"),
    "dotted key": ("a." * 10_000 + "a = 1", "line 1: .* 32 levels"),
    "quoted dotted key": ('name = "#"\n[' + "'a' . " * 5000 + "a]", "line 2: .* 32 levels"),
    "brackets": ("a = " + "[" * 20_000, "32 levels"),
    "nested repeats": ("".join(f"[[{'phases.' * n}phases]]\n" for n in range(30)), "32 levels"),
    "long key": ("a" * 20_000 + " = 1", "limit of 200 characters"),
    "long number": ("a = " + "9" * 20_000, "too many digits"),
    "long hexadecimal": ("a = 0x" + "f" * 20_000, "too many digits"),
    "many values": ("a = [" + "1," * 21_000 + "]", "limit is 20,000"),
    "many controllers": (
        'name = "a"\n' + '[[phases]]\ntype = "controller"\nloop = "biomass"\nsettings = {}\n' * 51,
        "at most 50 phases",
    ),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_a_recipe_past_a_limit_gets_a_quick_and_short_refusal_that_states_it(case):
    text, limit = PAST_A_LIMIT[case]
    with cpu_limit(5), pytest.raises(ValueError, match=limit) as refusal:
        parse_recipe(text)
    assert len(str(refusal.value)) < 500


def test_dots_and_brackets_in_text_and_comments_do_not_count_as_nesting():
    noise = ".[{" * 50
    for written in (f'"\\"{noise}"', f"'{noise}'", f'"""\n""{noise}\\""""', f"'''\n'{noise}''''", f'"" # {noise}'):
        text = f"description = {written}\n{holding('1 h')}"
        assert parse_recipe(text).file.description == tomllib.loads(text)["description"]


def test_a_config_cannot_hold_a_character_that_postgresql_refuses():
    text = load_config("yeast-2l").text.replace('description = "', 'description = "\\u0000')
    with pytest.raises(ValueError, match=r"description: .*NUL"):
        parse_config(text)


def test_random_quantities_are_read_or_refused_and_never_hang():
    pieces = [*"hLg%°/()*^×·-+_ 19²⁹⁻[]#'\0\ud800", "**", "**9", ")**9", "1/", " squared", "cubic ", " per ", "e9"]
    pieces += ["min", "rpm", "vvm", "degC", "dB", "pi", "nan", "inf", "ML", "(h/s)"]
    chance, read = random.Random(0), 0
    with cpu_limit(20):
        for _ in range(5000):
            written = "1 " + "".join(chance.choices(pieces, k=chance.choice([1, 2, 3, 5, 20])))
            with suppress(ValueError):
                read += isinstance(parse_quantity(written, chance.choice(["h", "", "1/h", "degC"])), float)
    assert read > 20


def test_randomly_damaged_recipes_are_read_or_refused_and_never_hang():
    config = load_config("yeast-2l-campaign")
    pieces = ['"', "'", '"""', "\\", "[", "{a=", "a.", " ", "\n", "9", "**9", "#", "=", ",", "\\u0000", "\ud800"]
    chance, refusals = random.Random(0), []
    with cpu_limit(20):
        for _ in range(200):
            text, at = config.recipe.text, chance.randrange(len(config.recipe.text))
            try:
                parse_recipe(text[:at] + chance.choice(pieces) * chance.choice([1, 3, 40, 5000]) + text[at:])
            except ValueError as error:
                refusals.append(str(error))
    assert len(refusals) > 50 and all(each.startswith("recipe: ") for each in refusals)


async def test_text_that_cannot_be_stored_is_refused_by_every_route(client):
    document = (await client.get("/openapi.json")).json()
    wrong, tried = [], 0
    for template, methods in document["paths"].items():
        path = re.sub(r"\{\w+\}", "1", template.replace("{name}", "yeast-2l"))
        for method, route in methods.items():
            body = route.get("requestBody", {}).get("content", {}).get("application/json")
            for schema in re.findall(r"schemas/(\w+)", str(body)):
                keys = document["components"]["schemas"][schema]["properties"]
                for table in [table for text in ("\ud800", "a\0") for table in ({text: 1}, dict.fromkeys(keys, text))]:
                    reply = await client.request(method, path, content=json.dumps(table), headers=JSON)
                    told = "cannot hold" in reply.text or path.endswith(("notes", "measurements"))  # in their own words
                    tried += 1
                    if not (reply.is_client_error and told):
                        wrong.append((method, path, reply.status_code))
    assert tried > 50 and not wrong


async def test_a_path_with_a_nul_is_not_found(client):
    for path in ("/static/a%00", "/api/v1/runs/a%00/events"):
        assert (await client.get(path)).status_code == 404


async def test_a_form_with_a_nul_is_refused(client):
    reply = await client.post("/api/v1/runs/1/counts", files={"files": b"x"}, data={"sampled_at": "a\0"})
    assert reply.status_code == 422 and "sampled_at: text cannot hold" in reply.text


@pytest.mark.parametrize("depth", [500, 30_000])
async def test_a_deeply_nested_body_is_refused_with_the_limit(client, depth):
    body = '{"text": ' + "[" * depth + "]" * depth + "}"
    reply = await client.post(f"{REACTOR}/recipe/check", content=body, headers=JSON)
    assert reply.status_code == 422 and "32 levels" in reply.text


@pytest.mark.parametrize("path", ["/api/v1/runs/1/counts", f"{REACTOR}/recipe/check"])
async def test_a_client_that_sends_all_before_it_listens_still_gets_its_413(client, path):
    def post():
        headers = {"Content-Type": "multipart/form-data; boundary=b"}
        request = urllib.request.Request(str(client.base_url.join(path)), bytes(40_000_000), headers)
        with pytest.raises(urllib.error.HTTPError) as refusal:
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60)
        with refusal.value as reply:
            return reply.code, reply.read()

    status, body = await asyncio.to_thread(post)
    assert status == 413 and b"larger than the limit" in body


@pytest.mark.parametrize("command", ["simulate", "study"])
def test_a_simulation_without_end_is_refused(refused, command):
    with cpu_limit(10):
        assert "at most 100,000 h" in refused(command, "yeast-2l", "--hours", "1e308")


def test_an_absurd_start_value_is_refused(refused):
    assert "--initial biomass: 1e308 is too large" in refused("simulate", "yeast-2l", "--initial", "biomass=1e308")


def test_the_summary_of_a_simulation_accounts_for_every_alarm(fermentd, tmp_path):
    alarms = "".join(f'[alarms.limits.a{n}]\nsignal = "biomass"\nabove = "0.1 g/L"\n' for n in range(8))
    (tmp_path / "many.toml").write_text(load_config("yeast-2l-rig").text + alarms, encoding="utf-8")
    summary = fermentd("simulate", "many.toml", "--hours", "0.01").stdout
    assert "Alarms: 8" in summary and summary.count("\n  at ") == 5 and "and 3 more" in summary
