"""Today's service on what release 6ecb40f left when it was killed. `pin` says how each situation came about.

The loop sets the dilution rate to 0.2 1/h less the set point's lead over 1.6 g/L. So a pump's register shows the set
point. Each test has reactors of its own in one service; what all of them read is taken before any gives a command.
"""

import time
from types import SimpleNamespace

import pytest
from pytest import approx

from tests.release import breaks, surface
from tests.release.breaks import pinned
from tests.release.lab import PASSWORD, SITUATIONS, USER, live_replies, metrics, reply_fields, resumed, stored_replies
from tests.support.lab import client
from tests.support.processes import wait_until

LAST_SEEN = pinned("last_seen")
LOOP = "the loop 'biomass'"
_UNSEEN = 5  # s at most, from the release's last reply to its last checkpoint


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with resumed(tmp_path_factory.mktemp("release") / "lab") as lab:
        lab.first = SimpleNamespace(
            replies=live_replies(lab), status={name: reactor.status() for name, reactor in lab.reactors.items()}
        )
        yield lab


def flow_at(dilution_rate):
    return dilution_rate * 2000 / 60


def flow_for(setpoint):
    return flow_at(0.2 - (setpoint - 1.6))


def wait_for(reactor, **flows):
    wait_until(
        lambda: {pump: reactor.flow(pump) for pump in flows} == approx(flows, rel=1e-5),
        lambda: f"{ {pump: reactor.flow(pump) for pump in flows} }, not {flows}: {reactor.status()}",
    )


def assert_only(reactor, flow, pump="feed"):
    """The pump runs at this flow, and has had no higher one since the restart."""
    wait_for(reactor, **{pump: flow})
    assert max(reactor.flows_so_far(pump)) == approx(flow, rel=1e-5)


def owners(status):
    return {name: each["owner"] for name, each in status["inputs"].items()}


def seconds_at_most(lab):
    """How much further a move can have come than the release last said, since the gap does not count."""
    return _UNSEEN + time.monotonic() - lab.began


def test_the_routes_take_what_they_took(lab):
    openapi = lab.api.get("/openapi.json").json()
    assert breaks.in_what_is_taken(pinned("requests"), surface.requests(openapi)) == []


def test_the_declared_replies_have_only_gained_fields(lab):
    openapi = lab.api.get("/openapi.json").json()
    assert breaks.in_what_is_replied(pinned("replies"), surface.replies(openapi)) == []
    reactors = lab.first.replies["/api/v1/overview"]["reactors"]
    assert {output["safe"] for reactor in reactors for output in reactor["outputs"].values()} == {0}


def test_the_replies_during_a_run_have_only_gained_fields(lab):
    assert breaks.in_what_is_replied(pinned("live_replies"), reply_fields(lab.first.replies)) == []


def test_the_metrics_keep_their_names_types_and_labels(lab):
    assert breaks.in_values(pinned("metrics"), metrics(lab)) == []


def test_an_ended_run_reads_as_it_did(lab):
    assert breaks.in_values(pinned("stored_replies"), stored_replies(lab)) == []


def test_a_user_still_logs_in(lab):
    with client(lab.process.url) as stranger:
        assert stranger.get("/api/v1/reactors").status_code == 401
        stranger.post("/api/v1/session", json={"name": USER, "password": PASSWORD}).raise_for_status()
        assert stranger.get("/api/v1/session").json()["role"] == "operator"


@pytest.mark.parametrize("name", SITUATIONS)
def test_the_run_goes_on_in_its_mode_with_its_owners(lab, name):
    status, seen = lab.first.status[name], LAST_SEEN[name]
    assert (status["run"]["name"], status["mode"]) == (seen["run"], seen["mode"])
    assert (owners(status), status["unsteered"]) == (owners(seen), seen["unsteered"])
    assert [each for each in status["alarms"] if each["id"] == "recovery"] == []
    if seen["recipe"]:
        kept = {key: seen["recipe"][key] for key in ("name", "status", "phase", "phase_count", "prompt")}
        assert breaks.in_values(kept, status["recipe"]) == []


@pytest.mark.parametrize(("name", "target"), [("mid-schedule", 1.69), ("mid-transition", 1.65)])
def test_a_transition_goes_on_from_where_it_was(lab, name, target):
    def setpoint(seconds):
        share = seconds / 600
        return 1.61 + (target - 1.61) * share**2 * (3 - 2 * share)

    reactor, earliest = lab.reactors[name], 3600 * LAST_SEEN[name]["transitions"][0]["elapsed_h"]
    wait_until(lambda: reactor.flow() > flow_for(setpoint(earliest + seconds_at_most(lab))))
    flow, status = reactor.flow(), reactor.status()
    latest, [move] = earliest + seconds_at_most(lab), status["transitions"]
    assert (move["signal"], move["origin"], move["target"], move["duration_h"]) == ("biomass", 1.61, target, 1 / 6)
    assert earliest <= 3600 * move["elapsed_h"] <= latest
    assert setpoint(earliest) <= status["signals"]["setpoint.biomass"]["value"] <= setpoint(latest)
    assert max(reactor.flows_so_far()) <= flow_for(setpoint(earliest))
    assert status["run"]["step"] == LAST_SEEN[name]["step"]
    wait_until(lambda: reactor.flow() < flow)


def test_the_schedule_takes_its_next_steps(lab):
    reactor = lab.reactors["next-step"]
    wait_until(lambda: reactor.status()["run"]["step"].startswith("step 3 of 3"))
    wait_for(reactor, feed=flow_for(1.63), harvest=flow_for(1.63))


def test_a_schedule_that_the_operator_took_over_stays_ended(lab):
    reactor = lab.reactors["after-transition"]
    assert_only(reactor, flow_for(1.65))
    status = reactor.status()
    assert (status["signals"]["setpoint.biomass"]["value"], status["transitions"]) == (1.65, [])


def test_a_manual_value_returns_and_the_loop_is_ready_behind_it(lab):
    reactor = lab.reactors["manual"]
    assert_only(reactor, flow_at(0.12))
    reactor.ask("PUT", "/inputs/dilution_rate", value=0.06)
    wait_for(reactor, feed=flow_at(0.06))
    reactor.ask("PUT", "/mode", mode="automatic")
    assert owners(reactor.status()) == {"dilution_rate": LOOP}
    wait_for(reactor, feed=flow_for(1.61))


def test_what_was_only_in_the_spool_reaches_the_database(lab):
    events = f"/api/v1/runs/{LAST_SEEN['manual']['run']}/events"
    added = wait_until(lambda: [each for each in lab.api.get(events).json() if "50 mL" in each["message"]])
    assert [each["user"] for each in added] == [USER]


def test_a_recipes_fixed_input_returns_also_after_a_stop_until_the_recipe_closes_the_loop(lab):
    reactor = lab.reactors["loop-off"]
    assert_only(reactor, flow_at(0.09))
    reactor.ask("POST", "/stop")
    assert reactor.flow() == 0
    reactor.ask("PUT", "/mode", mode="automatic")
    assert_only(reactor, flow_at(0.09))
    reactor.ask("POST", "/recipe/confirm", phase=2)
    wait_for(reactor, feed=flow_for(1.61))
    assert owners(reactor.status()) == {"dilution_rate": LOOP}


def test_a_loop_that_a_finished_recipe_left_off_waits_for_the_operator(lab):
    reactor = lab.reactors["loop-left-off"]
    assert_only(reactor, flow_at(0.09))
    assert reactor.status()["inputs"]["dilution_rate"]["held"] == 0.09
    reactor.ask("PUT", "/inputs/dilution_rate", value=0.06)
    wait_for(reactor, feed=flow_at(0.06))
    reactor.ask("POST", "/loops/biomass/engage")
    wait_for(reactor, feed=flow_for(1.61))


def test_a_ramp_goes_on_from_where_it_was(lab):
    reactor, earliest = lab.reactors["mid-ramp"], LAST_SEEN["mid-ramp"]["flows"]["feed"]
    first = wait_until(reactor.flow)
    wait_until(lambda: reactor.flow() > first)
    flows = reactor.flows_so_far()
    assert earliest <= min(flows) and max(flows) <= earliest + flow_at(0.39 - 0.09) / 600 * seconds_at_most(lab)


def test_a_tuning_stays(lab):
    assert_only(lab.reactors["retuned"], flow_at(0.2 - 2 * 0.01))


def test_a_controller_that_a_recipe_swapped_in_stays(lab):
    assert_only(lab.reactors["swapped"], flow_at(0.15 - 4 * 0.01))  # a PID, about the input's `initial`


@pytest.mark.parametrize(
    ("name", "alarm", "remedy"),
    [
        ("tripped", "interlock.level.1", lambda reactor: reactor.show(level=70)),
        ("empty-bottle", "interlock.bottle.medium", lambda reactor: reactor.ask("PUT", "/bottles/medium", volume_l=9)),
        ("stopped", None, lambda reactor: reactor.ask("PUT", "/mode", mode="automatic")),
    ],
    ids=["tripped", "empty-bottle", "stopped"],
)
def test_a_feed_that_was_stopped_never_starts_until_the_cause_is_gone(lab, name, alarm, remedy):
    reactor = lab.reactors[name]
    wait_until(lambda: len(set(lab.reactors["mid-ramp"].flows_so_far())) > 2)  # so the loops have had their cycles
    assert (reactor.flows_so_far(), reactor.flow()) == ([], 0)
    assert alarm is None or alarm in [each["id"] for each in reactor.status()["alarms"]]
    remedy(reactor)
    wait_for(reactor, feed=flow_for(1.61))


def test_two_loops_keep_their_set_points_and_what_they_had_integrated(lab):
    """The operator's transition had ended the whole schedule, which would have raised the pH's set point."""
    reactor, acid = lab.reactors["two-loops"], LAST_SEEN["two-loops"]["flows"]["acid"]
    assert acid > 0.5
    assert_only(reactor, flow_for(1.64))
    assert_only(reactor, acid, "acid")
    status = reactor.status()
    assert (status["signals"]["setpoint.ph"]["value"], status["transitions"]) == (5, [])
    assert reactor.refusal("PUT", "/inputs/acid_flow", value=1) == 409


def test_one_loop_stays_off_beside_one_that_steers(lab):
    reactor = lab.reactors["one-of-two-off"]
    assert_only(reactor, 2.5, "acid")
    assert_only(reactor, flow_for(1.61))
    reactor.show(biomass=1.62)
    wait_for(reactor, feed=flow_at(0.21), acid=2.5)


def test_the_stored_calibrations_of_a_probe_and_a_pump_are_used(lab):
    """The probe's 1.6 AU are 1.56 g/L, and the feed pump delivers 80 % of its setting."""
    flow = flow_at(0.2 - (1.61 - 1.56))
    wait_for(lab.reactors["calibrated"], feed=flow / 0.8, harvest=flow)
