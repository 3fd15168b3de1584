import pytest
from pytest import approx

REACTOR = "/api/v1/reactors/yeast-2l"
RISE = {"signal": "biomass", "target": 1.69, "duration_h": 5}


async def test_a_reactor_reports_its_mode_signals_and_alarms(client):
    assert (await client.get("/healthz")).status_code == 200
    assert (await client.get("/api/v1/reactors")).json() == [{"name": "yeast-2l"}]
    assert f"{REACTOR.replace('yeast-2l', '{name}')}/stop" in (await client.get("/openapi.json")).json()["paths"]
    state = (await client.get(REACTOR)).json()
    assert (state["mode"], state["alarms"], state["run"]) == ("safe", [], None)
    biomass = state["signals"]["biomass"]
    assert (biomass["value"], biomass["unit"], biomass["quality"]) == (approx(1.61, abs=0.05), "g/L", "good")
    assert biomass["time"].endswith("Z")
    assert state["signals"]["estimate.substrate"]["value"] is None


async def test_an_infeasible_transition_is_refused_with_one_that_is_accepted(client):
    await client.post(f"{REACTOR}/run")
    for asked, reason in (({"duration_h": 0.5}, "outside its limits"), ({"target": 1.8}, "cannot sustain")):
        refusal = await client.post(f"{REACTOR}/transitions", json=RISE | asked)
        assert refusal.status_code == 422
        assert reason in refusal.json()["detail"]
        assert (await client.post(f"{REACTOR}/transitions", json=RISE | refusal.json()["nearest"])).status_code == 200


async def test_malformed_transitions_are_refused_with_the_cause(client):
    await client.post(f"{REACTOR}/run")
    for body, cause in [
        ('{"signal": "biomas", "target": 1.6, "duration_h": 5}', "did you mean 'biomass'"),
        ('{"signal": "biomass", "target": NaN, "duration_h": 5}', "target"),
        ('{"signal": "biomass", "target": true, "duration_h": 5}', "target"),
        ('{"signal": "biomass", "target": 1.6, "duration_h": 0}', "duration_h"),
        ('{"signal": "biomass", "target": 1.6, "duration": 5}', "did you mean 'duration_h'"),
        ('{"signal": ', "JSON"),
    ]:
        reply = await client.post(f"{REACTOR}/transitions", content=body, headers={"Content-Type": "application/json"})
        assert reply.status_code == 422
        assert cause in reply.json()["detail"]


async def test_stop_holds_until_the_mode_is_changed(client):
    assert (await client.put(f"{REACTOR}/mode", json={"mode": "manual"})).status_code == 409
    await client.post(f"{REACTOR}/run")
    stopped = (await client.post(f"{REACTOR}/stop")).json()
    assert (stopped["mode"], stopped["signals"]["feed_flow"]["value"], stopped["unconfirmed"]) == ("safe", 0, {})
    assert (await client.post(f"{REACTOR}/transitions", json=RISE)).status_code == 422
    assert (await client.put(f"{REACTOR}/inputs/dilution_rate", json={"value": 0.3})).status_code == 409
    await client.put(f"{REACTOR}/mode", json={"mode": "manual"})
    state = (await client.put(f"{REACTOR}/inputs/dilution_rate", json={"value": 0.3})).json()
    assert state["signals"]["feed_flow"]["value"] == approx(10)


async def test_a_run_can_be_read_back(client):
    name = (await client.post(f"{REACTOR}/run")).json()["run"]["name"]
    await client.post(f"{REACTOR}/transitions", json=RISE)
    await client.delete(f"{REACTOR}/run")
    client.recorder.flush()
    [run] = (await client.get("/api/v1/runs")).json()
    assert (run["name"], run["simulated"], run["ended"] is None) == (name, True, False)
    [event] = [each for each in (await client.get("/api/v1/runs/1/events")).json() if each["kind"] == "transition"]
    assert (event["user"], event["details"]["new"]) == ("operator at 127.0.0.1", 1.69)
    assert (await client.get(f"/api/v1/runs/{name}/samples.csv")).text.startswith("time_h,biomass,")
    assert (await client.get(f"/api/v1/runs/{name}/trend?signal=biomass")).json()["biomass"]["unit"] == "g/L"
    assert (await client.get(f"/api/v1/runs/{name}/trend?signal=nothing")).status_code == 422


@pytest.mark.parametrize("path", ["/api/v1/reactors/yeast", "/api/v1/runs/7/events"])
async def test_unknown_names_are_404_with_a_reason(client, path):
    reply = await client.get(path)
    assert reply.status_code == 404
    assert "no " in reply.json()["detail"]


@pytest.mark.parametrize("headers", [{"Origin": "http://other.invalid"}, {"Origin": "null"}, {"Host": "other.invalid"}])
async def test_another_web_page_cannot_send_commands(client, headers):
    assert (await client.post(f"{REACTOR}/run", headers=headers)).status_code == 403
    assert (await client.get(REACTOR)).json()["run"] is None
