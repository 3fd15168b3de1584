import math

import pytest

from controller_service.core.estimates import key_estimates
from controller_service.historian.records import Event, RunEnded, RunStarted, Sample, Samples
from controller_service.settings.loading import examples, load_config

START = 1_700_000_000_000  # 2023-11-14 22:13:20 UTC
HOUR = 3_600_000
UNITS = {"biomass": "g/L", "flow": "mL/min"}
STARTED = RunStarted("old-1", "old", START, "[measurements.biomass]\n[inputs.flow]\n[inputs.gone]", UNITS, False)
URL = "/api/v1/runs/old-1"


def record(client, *records):
    for each in records:
        client.recorder.put(each)
    client.recorder.flush()


def event(hours, kind, message):
    return Event("old", "old-1", START + round(hours * HOUR), kind, "night shift", message, {"n": 1})


async def messages(client, query):
    return "".join(each["message"] for each in (await client.get(f"{URL}/events?{query}")).json())


async def test_a_run_of_a_reactor_that_is_not_served_is_outlined_as_it_grows(client):
    record(client, STARTED)
    [listed] = (await client.get("/api/v1/runs")).json()
    more = {"signals": UNITS, "measurements": ["biomass"], "inputs": ["flow"], "key_estimates": []}
    more["kinds"] = {"biomass": "measurement", "flow": "input"}
    assert (await client.get(URL)).json() == {**listed, **more, "duration_h": 0, "event_count": 0}
    for added, duration_h, event_count in (
        (Samples("old-1", START + 2 * HOUR, {"flow": Sample(1.0)}), 2, 0),
        (event(2.5, "stop", "Stopped"), 2.5, 1),
        (RunEnded("old-1", START + 3 * HOUR), 3, 1),
        (event(90, "count-withdrawn", "Days later"), 3, 2),
    ):
        record(client, added)
        outline = (await client.get("/api/v1/runs/1")).json()
        assert (outline["duration_h"], outline["event_count"]) == (duration_h, event_count)
    assert (await client.get("/api/v1/runs/2")).status_code == 404


async def test_a_run_whose_config_cannot_be_read_still_lists_its_signals(client):
    record(client, RunStarted("old-1", "old", START, "not = = TOML", UNITS, False))
    outline = (await client.get(URL)).json()
    assert (outline["signals"], outline["inputs"]) == (UNITS, [])


async def test_the_stored_run_of_every_example_has_the_signals_roles_of_its_reactor(client):
    plans = {name: load_config(name).plan() for name in examples()}
    record(client, *(RunStarted(name, name, START, plan.config_text, plan.units, True) for name, plan in plans.items()))
    for name, plan in plans.items():
        outline = (await client.get(f"/api/v1/runs/{name}")).json()
        assert outline["measurements"] == list(plan.measurements), name
        assert outline["kinds"] == {signal: spec.kind for signal, spec in plan.signals.items()}, name
        assert outline["inputs"] == list(plan.actuation.inputs), name
        assert sorted(outline["key_estimates"]) == sorted(key_estimates(plan.units, plan.parameters)), name


async def test_events_are_filtered_by_kind_and_then_paged_in_the_order_of_time(client):
    happened = [(1, "alarm", "b"), (1, "mode", "c"), (2, "alarm", "d"), (3, "stop", "e"), (0.5, "note", "a")]
    record(client, STARTED, *(event(*each) for each in happened))
    first = {"time": "2023-11-14T22:43:20Z", "time_h": 0.5, "kind": "note", "user": "night shift", "message": "a"}
    assert (await client.get(f"{URL}/events")).json()[0] == {**first, "details": {"n": 1}}
    assert await messages(client, "") == "abcde"
    assert await messages(client, "kind=alarm&kind=note") == "abd"
    assert await messages(client, "kind=alarm&kind=stop&offset=1&limit=1") == "d"
    assert await messages(client, "offset=3") == "de"
    assert await messages(client, "limit=2") == "ab"
    assert await messages(client, "offset=5") == await messages(client, "kind=other%00") == ""


@pytest.mark.parametrize("query", ["offset=-1", "limit=0", "limit=many", f"offset={10**30}"])
async def test_a_page_that_cannot_exist_is_refused_by_name(client, query):
    reply = await client.get(f"{URL}/events?{query}")
    assert reply.status_code == 422
    assert reply.json()["detail"].startswith(query.split("=")[0])


async def test_a_trend_gives_its_slice_and_a_period_that_an_outage_does_not_stretch(client):
    minutes = [0, 1, 2, 3, 4, 59, 60]
    record(client, STARTED, *(Samples("old-1", START + 60_000 * each, {"biomass": Sample(1.0)}) for each in minutes))
    trend = (await client.get(f"{URL}/trend?signal=biomass&signal=flow&points=10")).json()
    assert math.isclose(trend["biomass"]["slice_h"], 0.1, rel_tol=1e-4)
    assert (trend["biomass"]["period_h"], trend["flow"]["period_h"]) == (1 / 60, 0)
