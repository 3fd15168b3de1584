import pytest

from controller_service.settings.loading import load_config
from controller_service.web.replies.layout import outputs_reply
from tests.support.safeguards import ACID, WITH_ACID, safeguarded

REACTOR = "/api/v1/reactors/yeast-2l"
FOR_THE_CONSOLE = {"outputs", "kept_outputs", "alarm_list", "delivered_by", "scheduled", "on_start"}


def plumbing(config):
    return {name: (each.role, each.bottle) for name, each in outputs_reply(config.plan()).items()}


def test_each_output_has_its_place_in_the_diagram():
    assert plumbing(safeguarded(WITH_ACID, append=ACID)) == {
        "feed_flow": ("inflow", "medium"),
        "harvest_flow": ("outflow", "waste"),
        "acid_flow": ("inflow", None),
    }
    assert plumbing(safeguarded(append=ACID))["acid_flow"] == ("other", None)
    assert plumbing(load_config("tank-oxygen")) == {"air_flow": ("gas", None), "oxygen_flow": ("gas", None)}
    assert plumbing(load_config("micro-oxygen")) == {"inlet_oxygen": ("gas", None)}


def test_either_pump_of_a_blended_feed_may_carry_the_whole_flow():
    highest = [each.highest for each in outputs_reply(load_config("two-stage").plan()).values()]
    assert highest == pytest.approx([10, 10, 10])  # 0.3 1/h of 2 L, in mL/min


async def test_the_overview_holds_the_reactors_reply_and_its_alarm_list(client):
    [entry] = (await client.get("/api/v1/overview")).json()["reactors"]
    assert entry.keys() == (await client.get(REACTOR)).json().keys() | FOR_THE_CONSOLE
    assert entry["alarm_list"] == (await client.get(f"{REACTOR}/alarms")).json()


async def test_an_inputs_preview_gives_the_flows_and_moves_nothing(client):
    preview = await client.get(f"{REACTOR}/inputs/dilution_rate/preview", params={"value": 0.3})
    assert preview.json() == pytest.approx({"feed_flow": 10, "harvest_flow": 10})
    assert (await client.get(REACTOR)).json()["signals"]["feed_flow"]["value"] == 0
    for name, value, cause in (("dilution_rate", 0.6, "limits"), ("dilution_rate", "nan", "finite"), ("x", 0, "input")):
        refusal = await client.get(f"{REACTOR}/inputs/{name}/preview", params={"value": value})
        assert refusal.status_code == 422
        assert cause in refusal.json()["detail"]


async def test_stopping_all_latches_the_safe_values_and_keeps_the_run(client):
    await client.post(f"{REACTOR}/run")
    assert (await client.post("/api/v1/stop")).json() == {"unconfirmed": {"yeast-2l": {}}, "kept": {"yeast-2l": []}}
    state = (await client.get(REACTOR)).json()
    assert (state["mode"], state["signals"]["feed_flow"]["value"]) == ("safe", 0)
    assert state["run"]


async def test_a_browser_keeps_none_of_the_consoles_files_without_asking(client):
    for path in ("/", "/static/main.js"):
        assert (await client.get(path)).headers["cache-control"] == "no-cache"
