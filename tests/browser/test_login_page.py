from playwright.sync_api import expect

from tests.accounts import PASSWORD, write_users
from tests.processes import started


def log_in(page, name, password=PASSWORD):
    page.locator("#login").get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Log in").click()


def test_a_viewer_looks_and_previews_and_only_an_operator_commands(page, tmp_path):
    users = write_users(tmp_path / "users.json")
    with started("run", "yeast-2l", "--start", "--port", 0, "--users", users, cwd=tmp_path) as service:
        page.goto(service.url)
        log_in(page, "vic", "a typing error")
        page.get_by_text("the name or the password is wrong").wait_for()
        expect(page.locator("main")).to_be_hidden()

        log_in(page, "vic")
        page.get_by_text("vic (viewer)").wait_for()
        page.get_by_role("button", name="End run").wait_for()
        for control in ("#stop", "#run", "[data-mode=manual]"):
            expect(page.locator(control)).to_be_disabled()
        page.locator("#transition [name=target]").fill("1.62")
        page.get_by_role("button", name="Preview transition").click()
        page.locator("#preview").wait_for()
        expect(page.get_by_role("button", name="Start transition")).to_be_disabled()

        page.get_by_role("button", name="Log out").click()
        log_in(page, "olga")
        page.get_by_text("olga (operator)").wait_for()
        page.get_by_role("button", name="End run").wait_for()
        with page.expect_response("**/stop") as stop:
            page.locator("#stop").click()
        assert stop.value.json()["mode"] == "safe"

        users.write_text('{"users": {}}')
        page.locator("#login").wait_for()
