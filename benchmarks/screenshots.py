"""Pictures of every view of the console, at 1440 and 820 px, light and dark. It needs Chromium and the test tools.

python benchmarks/screenshots.py FOLDER [--only single|lively|others|many]
python benchmarks/screenshots.py --readme docs/console.png
"""

import argparse
import re
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks import screenshot_scenes as scenes
from benchmarks.sizes import parse_sizes
from tests.support.accounts import PASSWORD, bearer, write_users
from tests.support.processes import started

SIZES = {1440: 900, 820: 1180}
# `fermentd run` keeps real time, and the pictures need hours of history.
SERVE = """
import sys
from pathlib import Path
from controller_service.service.serving import serve
from controller_service.settings.loading import load_config
from controller_service.web.access.policy import Access
plans = [load_config(name).plan() for name in sys.argv[2:]]
serve(plans, "127.0.0.1", 0, "runs.db", False, float(sys.argv[1]), access=Access(next(Path().glob("users.json"), None)))
"""


class Camera:
    def __init__(self, page, service, folder):
        self.page, self.service, self.folder = page, service, folder
        page.on("pageerror", lambda error: print("Error on the page:", error.stack))

    def log_in(self):
        self.page.goto(self.service.url)
        self.page.get_by_label("Name").fill("olga")
        self.page.get_by_label("Password").fill(PASSWORD)
        self.press("Log in")
        self.page.get_by_text("olga (operator)").wait_for()

    def api(self, method, path, body=None, **options):
        url = f"{self.service.url}/api/v1/{path}"
        reply = self.page.request.fetch(url, method=method, data=body, headers=bearer("olga"), **options)
        assert reply.ok, reply.text()
        return reply.json()

    def wait_for_hour(self, reactor, hour):
        while self.api("GET", f"reactors/{reactor}")["run"]["elapsed_h"] < hour:
            self.page.wait_for_timeout(100)

    def open(self, route):
        self.page.goto(f"{self.service.url}/#/{route}")
        self.page.wait_for_timeout(1200)

    def press(self, name):
        self.page.get_by_role("button", name=re.compile(f"^{name}")).first.click()

    def take(self, name, route=None):
        if route:
            self.open(route)
        for width, height in SIZES.items():
            self.page.set_viewport_size({"width": width, "height": height})
            for theme in ("light", "dark"):
                self.page.emulate_media(color_scheme=theme)
                self.page.evaluate("scrollTo(0, 0)")
                self.page.wait_for_timeout(300)
                whole = not self.page.get_by_role("dialog").count()
                self.page.screenshot(path=self.folder / f"{name}-{width}-{theme}.png", full_page=whole)

    def take_dialog(self, name, button):
        self.press(button)
        self.page.get_by_role("dialog").wait_for()
        self.take(name)
        self.page.keyboard.press("Escape")


@contextmanager
def camera_on(browser, configs, speed, folder, *, with_users=True):
    with TemporaryDirectory() as bench, browser.new_context(locale="en-GB") as context:
        for name, text in configs.items():
            Path(bench, f"{name}.toml").write_text(text, encoding="utf-8")
        if with_users:
            write_users(Path(bench, "users.json"))
        files = [f"{name}.toml" for name in configs]
        with started(speed, *files, cwd=bench, program=(sys.executable, "-c", SERVE)) as service:
            context.set_default_timeout(120_000)
            camera = Camera(context.new_page(), service, folder)
            yield camera


def for_readme(browser, path):
    with camera_on(browser, scenes.readme_configs(), 900, path.parent, with_users=False) as camera:
        camera.page.set_viewport_size({"width": 1440, "height": 1290})
        scenes.readme(camera)
        camera.page.screenshot(path=path)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", choices=scenes.SCENES)
    parser.add_argument("--readme", type=Path, metavar="PNG")
    options = parse_sizes(parser, only="single", folder=scratch)
    if not (options.folder or options.readme):
        parser.error("give a folder, or --readme")
    if not (program := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        parser.error("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
        if options.readme:
            for_readme(browser, options.readme)
        for name, (configs, speed, play) in scenes.SCENES.items():
            if options.folder and options.only in (None, name):
                options.folder.mkdir(parents=True, exist_ok=True)
                with camera_on(browser, configs(), speed, options.folder) as camera:
                    play(camera)
                print(f"took the pictures of {name}")


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary))
