from pytest import approx

REACTOR = "/api/v1/reactors/yeast-2l"


async def test_samples_additions_and_corrections_enter_the_balance(client):
    await client.post(f"{REACTOR}/vessel/samples", json={"volume_ml": 50})
    reply = await client.post(f"{REACTOR}/vessel/additions", json={"volume_ml": 20})
    assert reply.json()["vessel"]["volume_l"] == approx(1.97)
    await client.put(f"{REACTOR}/vessel", json={"volume_l": 2.05})
    assert (await client.get(REACTOR)).json()["inventory"]["vessel"]["volume_l"] == approx(2.05)


async def test_impossible_volumes_and_unknown_bottles_are_refused(client):
    for volume in (0, -5, 2500, "5"):
        assert (await client.post(f"{REACTOR}/vessel/samples", json={"volume_ml": volume})).status_code == 422
    assert "check its unit" in (await client.put(f"{REACTOR}/vessel", json={"volume_l": 2000})).json()["detail"]
    assert (await client.put(f"{REACTOR}/bottles/medium", json={})).status_code == 404
    assert (await client.get(REACTOR)).json()["inventory"]["vessel"]["volume_l"] == 2
