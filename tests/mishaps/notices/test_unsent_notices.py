"""An alarm that could not be sent outlives the service."""

import signal

from controller_service.settings.loading import load_config
from tests.support.processes import PATIENCE, started, wait_until
from tests.support.servers.inbox import inbox

CHAT = '[[notifications]]\nurl = { env = "CHAT_URL" }\n'
ALARM = '[alarms.limits.thick]\nsignal = "biomass"\nabove = "0.1 g/L"\nwhen = "always"\nmessage = "Call the lab"\n'


def test_an_alarm_that_was_unsent_at_a_crash_arrives_after_the_restart(tmp_path, monkeypatch):
    config, text = tmp_path / "reactor.toml", load_config("yeast-2l").text + CHAT
    with inbox() as down, inbox() as mended:
        down.status = 500
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("CHAT_URL", down.url)
        config.write_text(text + ALARM, encoding="utf-8")
        with started("run", config, "--port", 0, "--start", cwd=tmp_path) as service:
            assert "Call the lab" in down.messages.get(timeout=PATIENCE)["message"]
            wait_until(lambda: list(tmp_path.rglob("*.notices")))
            service.stop(signal.SIGKILL)
        monkeypatch.setenv("CHAT_URL", mended.url)
        config.write_text(text, encoding="utf-8")  # so that it is not raised again
        with started("run", config, "--port", 0, cwd=tmp_path):
            assert "Call the lab" in mended.messages.get(timeout=PATIENCE)["message"]
