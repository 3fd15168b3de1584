from pathlib import Path

from controller_service.service.exclusive import holding_reactors
from controller_service.settings.loading import load_config
from tests.support.bench import edited
from tests.support.common import free_port


def test_a_dead_device_and_a_bad_config_are_named_and_hold_up_no_other(fermentd):
    Path("dead.toml").write_text(edited("yeast-2l-rig", ("5020", str(free_port()))).text, encoding="utf-8")
    result = fermentd("safe", "missing.toml", "dead.toml", "micro-oxygen")
    assert (result.status, result.stdout) == (1, "micro-oxygen: inlet_oxygen = 100 %\n")
    assert "missing.toml" in result.stderr
    assert "feed_flow MAY STILL BE RUNNING" in result.stderr


def test_a_lost_calibration_does_not_keep_a_pump_from_being_stopped(fermentd):
    by_speed = '[outputs.feed_flow]\nunit = "rpm"\ncalibration = { file = "gone.json" }'
    Path("tank.toml").write_text(edited("yeast-2l", ("[outputs.feed_flow]", by_speed)).text, encoding="utf-8")
    assert "feed_flow = 0 mL/min" in fermentd("safe", "tank.toml").stdout


def test_a_second_service_for_a_reactor_refuses_to_start(fermentd):
    Path("state").mkdir()
    with holding_reactors([load_config("yeast-2l").plan()], Path("state")):
        result = fermentd("run", "yeast-2l", "--port", 0, "--state", "state")
    assert (result.status, "already running the reactor yeast-2l" in result.stderr) == (1, True)
