import os
import signal

import httpx
import pytest
from pytest import approx

from fermentd import Client, ServiceError
from tests.support.bench import edited
from tests.support.processes import PATIENCE, started, wait_until
from tests.support.recipes import fix, hold, text_of
from tests.support.several_loops import PH_LOOP, WITH_PH

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

REACTOR = "/api/v1/reactors/yeast-2l"
CASCADE = """
[measurements]
temperature = { device = "bench", unit = "degC" }
jacket = { device = "bench", unit = "degC" }
[inputs.heater]
min = "0 %"
max = "100 %"
[outputs.heater]
device = "bench"
unit = "%"
safe = "0 %"
[loops.vessel]
period = "0.2 s"
controller = { type = "pid", measurement = "temperature", input = "setpoint.jacket", gain = 2 }
[loops.jacket]
period = "0.1 s"
controller = { type = "pid", measurement = "jacket", input = "heater", gain = "5 %/K" }
"""
WITH_CASCADE = (
    (
        "[setpoints]\n",
        '[setpoints]\ntemperature = { value = "30 degC", min = "15 degC", max = "40 degC" }\n'
        'jacket = { value = "30 degC", min = "10 degC", max = "50 degC" }\n',
    ),
    ("constants = { ", 'constants = { temperature = "28 degC", jacket = "30 degC", '),
)


def standing(state):
    inputs = {name: (each["owner"], each["set_by"], each["held"]) for name, each in state["inputs"].items()}
    return state["mode"], state["loops"], inputs, {name: each["owner"] for name, each in state["setpoints"].items()}


def refusal(call, *arguments):
    with pytest.raises(ServiceError) as refused:
        call("yeast-2l", *arguments)
    return refused.value.status, refused.value.detail


def test_modes_and_owners_are_set_over_http_and_survive_a_kill(tmp_path):
    config = edited("yeast-2l", *WITH_PH, *WITH_CASCADE, append=PH_LOOP + CASCADE)
    (tmp_path / "tank.toml").write_text(config.text, encoding="utf-8")
    seen = []
    for life in range(2):
        with (
            started("run", "tank.toml", "--port", 0, "--start", cwd=tmp_path) as service,
            httpx.Client(base_url=service.url, trust_env=False, timeout=PATIENCE) as api,
        ):
            if life == 0:
                operate(Client(service.url), api)
            wait_until(lambda: api.get(REACTOR).json()["signals"]["heater"]["value"] == approx(5 * 2 * 3))
            state = api.get(REACTOR).json()
            seen.append(standing(state))
            values = {name: each["value"] for name, each in state["signals"].items()}
            assert (values["base_flow"], values["feed_flow"], values["setpoint.ph"]) == approx((0, 10, 6))
            service.stop(signal.SIGKILL)
    mode, loops, inputs, setpoints = seen[1]
    assert seen[0] == seen[1] and mode == "automatic"
    assert {name: each["mode"] for name, each in loops.items()} == {
        "jacket": "cascade",
        "vessel": "automatic",
        "biomass": "manual",
        "ph": "off",
    }
    assert inputs == {
        "dilution_rate": ("the operator", "recipe", 0.3),
        "base_flow": (None, None, None),
        "heater": ("the loop 'jacket'", "loop", None),
    }
    assert setpoints == {
        "biomass": "the recipe",
        "ph": "the operator",
        "temperature": "the operator",
        "jacket": "the loop 'vessel'",
    }


def operate(lab, api):
    assert refusal(lab.cancel_transition, "biomass") == (409, "no transition of biomass is under way")
    lab.start_transition("yeast-2l", "biomass", 1.65, 4)
    assert lab.cancel_transition("yeast-2l", "biomass").transitions == []
    api.post(f"{REACTOR}/recipe", json={"text": text_of(fix(0.3), hold())}).raise_for_status()
    assert lab.set_setpoint("yeast-2l", "ph", 6).setpoints["ph"].value == 6
    lab.set_setpoint("yeast-2l", "temperature", 31)
    lab.set_loop_mode("yeast-2l", "ph", "manual")
    assert lab.set_input("yeast-2l", "base_flow", 2).signals["base_flow"].value == 2
    assert lab.set_loop_mode("yeast-2l", "ph", "off").loops["ph"].mode == "off"
    for call, arguments, status, cause in [
        (lab.set_setpoint, ("ph", 55), 422, "above its limit of 7"),
        (lab.set_setpoint, ("jacket", 35), 409, "the loop 'vessel'"),
        (lab.set_setpoint, ("biomass", 1.6), 409, "the recipe"),
        (lab.set_setpoint, ("pH", 6), 404, "'ph'"),
        (lab.set_loop_mode, ("ph", "cascade"), 422, "no cascade mode"),
        (lab.set_loop_mode, ("ph", "auto"), 422, "'automatic'"),
        (lab.set_loop_mode, ("jaket", "off"), 404, "did you mean 'jacket'"),
        (lab.set_input, ("heater", 50), 409, "the loop 'jacket'"),
    ]:
        refused = refusal(call, *arguments)
        assert refused[0] == status and cause in refused[1], refused
