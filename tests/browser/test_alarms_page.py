import json

from playwright.sync_api import expect

from tests.bench import edited
from tests.inbox import TOKEN, inbox
from tests.processes import started

TABLES = """
[alarms.limits.thin]
signal = "biomass"
below = "9 g/L"
when = "always"
priority = "high"
[[notifications]]
url = { file = "url" }
"""


def test_an_alarm_is_sent_acknowledged_and_shelved_and_a_hanging_service_does_not_hold_up_the_exit(page, tmp_path):
    (tmp_path / "r.toml").write_text(edited("yeast-2l", append=TABLES).text, encoding="utf-8")
    with inbox() as chat:
        (tmp_path / "url").write_text(chat.url)
        with started("run", "r.toml", "--port", 0, "--log-format", "json", cwd=tmp_path) as service:
            page.goto(service.url)
            alarms = page.get_by_label("Alarms")
            assert "its lower limit is 9 g/L" in chat.messages.get(timeout=30)["message"]
            expect(alarms).to_contain_text("its lower limit is 9 g/L", timeout=30_000)
            page.screenshot(path=tmp_path / "page.png")
            alarms.get_by_role("button", name="Acknowledge").click()
            expect(alarms).to_contain_text("acknowledged", timeout=30_000)
            page.get_by_role("button", name="Send a test message").click()
            expect(page.get_by_text("Sent.")).to_be_visible(timeout=30_000)
            assert chat.messages.get(timeout=30)["title"] == "yeast-2l: test"
            page.get_by_label("Shelve limit.thin").select_option("8")
            expect(alarms).to_contain_text("limit.thin, still active: until", timeout=30_000)
            chat.answering.clear()
            alarms.get_by_role("button", name="Unshelve").click()
            chat.messages.get(timeout=30)
            assert service.stop() == 0
            lines = [json.loads(line) for line in service.stderr.splitlines()[:-1]]
            steps = [line["kind"] for line in lines if line.get("details", {}).get("alarm") == "limit.thin"]
            assert steps == ["alarm", "alarm-acknowledged", "alarm-shelved", "alarm-unshelved"]
            assert TOKEN not in service.stderr
