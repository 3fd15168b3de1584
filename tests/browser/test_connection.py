import json
from urllib.parse import urlsplit

from playwright.sync_api import expect

from tests.browser.console import GONE, watched
from tests.support.accounts import write_users
from tests.support.bench import edited
from tests.support.processes import started
from tests.support.servers.inbox import TOKEN, inbox

TABLES = """
[alarms.limits.thin]
signal = "biomass"
below = "9 g/L"
when = "always"
priority = "high"
[[notifications]]
url = { file = "url" }
"""


def test_a_viewer_looks_an_operator_commands_and_the_page_outlives_a_restart(browser, tmp_path):
    users = write_users(tmp_path / "users.json")
    command = ("run", "yeast-2l", "--start", "--users", users, "--port")
    with started(*command, 0, cwd=tmp_path) as service, watched(browser, service.url) as console:
        page = console.page
        console.excuse(401, *GONE)
        console.open()
        console.log_in("vic", "a typing error")
        console.sees("The name or the password is wrong")
        expect(page.locator("main")).to_be_hidden()
        look_as_viewer(console)

        console.press("Log out", page)
        console.log_in("olga")
        console.sees("olga (operator)")
        page.get_by_label("Target").fill("1.63")
        service.stop()
        console.sees("No connection to the service")
        expect(console.value("Biomass").locator(".number")).to_have_css("text-decoration-line", "line-through")
        console.stop.click()
        console.sees("STOP NOT CONFIRMED for yeast-2l")
        console.press("Manual")
        console.confirm("Switch to manual")
        console.sees("Switching yeast-2l to manual got no answer")

        with started(*command, urlsplit(service.url).port, cwd=tmp_path):
            console.sees("Your log-in has ended")
            console.log_in("olga")
            expect(page.get_by_label("Target")).to_be_visible()
            expect(page.get_by_label("Target")).to_have_value("1.63")
            expect(page.get_by_text("No connection to the service")).to_be_hidden()
            with page.expect_response("**/stop") as stop:
                console.stop.click()
            assert stop.value.json()["mode"] == "safe"
            expect(page.get_by_text("STOP NOT CONFIRMED")).to_have_count(0)
            users.write_text('{"users": {}}')
            expect(page.locator("#login")).to_be_visible()


def look_as_viewer(console):
    page = console.page
    console.log_in("vic")
    console.sees("vic (viewer)")
    for control in (
        console.stop,
        page.get_by_role("button", name="End run"),
        page.get_by_role("button", name="Manual"),
    ):
        expect(control).to_be_disabled()
    page.get_by_label("Target").fill("1.62")
    console.press("Preview transition")
    expect(console.dialog.get_by_role("button", name="Start transition")).to_be_disabled()
    console.confirm("Cancel")


def test_an_alarm_is_sent_acknowledged_and_shelved_and_a_hanging_service_does_not_hold_up_the_exit(browser, tmp_path):
    (tmp_path / "r.toml").write_text(edited("yeast-2l", append=TABLES).text, encoding="utf-8")
    with inbox() as chat:
        (tmp_path / "url").write_text(chat.url)
        with (
            started("run", "r.toml", "--port", 0, "--log-format", "json", cwd=tmp_path) as service,
            watched(browser, service.url) as console,
        ):
            console.open("runs")
            assert "its lower limit is 9 g/L" in chat.messages.get(timeout=30)["message"]
            expect(console.attention).to_contain_text("High")
            expect(console.attention).to_contain_text("its lower limit is 9 g/L")
            console.press("Acknowledge", console.attention)
            expect(console.attention).to_contain_text("1 acknowledged alarm still active")
            hang_and_recover(console)

            console.open("reactors/yeast-2l/alarms")
            console.press("Send a test message")
            console.sees("Sent.")
            assert chat.messages.get(timeout=30)["title"] == "yeast-2l: test"
            console.press("Shelve…")
            console.page.get_by_label("Shelve for").select_option("8")
            console.page.get_by_label("Reason").fill("not inoculated")
            console.confirm("Shelve")
            expect(console.panel("Shelved")).to_contain_text("Still active · shelved until")
            expect(console.panel("Shelved")).to_contain_text("not inoculated")
            chat.answering.clear()
            console.press("Unshelve")
            chat.messages.get(timeout=30)
            console.excuse(*GONE)
            assert service.stop() == 0
            lines = [json.loads(line) for line in service.stderr.splitlines()[:-1]]
            steps = [line["kind"] for line in lines if line.get("details", {}).get("alarm") == "limit.thin"]
            assert steps == ["alarm", "alarm-acknowledged", "alarm-shelved", "alarm-unshelved"]
            assert TOKEN not in service.stderr


def hang_and_recover(console):
    """Requests are neither answered nor refused, as behind a cable that was pulled."""
    banner = console.page.get_by_text("No connection to the service")
    console.page.route("**/overview", lambda _route: None, times=1)
    expect(banner).to_be_visible()
    expect(banner).to_be_hidden()
