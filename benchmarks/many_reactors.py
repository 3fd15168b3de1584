"""Lateness with 24 reactors at 1 s and 5 pages open in Chromium. Run it as `python -m benchmarks.many_reactors`."""

import argparse
import time
from collections import Counter
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
from playwright.sync_api import sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.sizes import parse_sizes
from tests.support.bench import edited
from tests.support.common import outside_program
from tests.support.processes import FERMENTD, started


def lateness(url):
    """Return how many cycles, of all loops, were no later than each bound in seconds."""
    counts = Counter()
    for family in text_string_to_metric_families(httpx.get(f"{url}/metrics", trust_env=False).text):
        for sample in family.samples:
            if "lateness" in sample.name and sample.name.endswith("_bucket"):
                counts[float(sample.labels["le"])] += sample.value
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=45)
    parser.add_argument("--reactors", type=int, default=24)
    parser.add_argument("--pages", type=int, default=5, help="each shows one reactor's charts")
    sizes = parse_sizes(parser, seconds=2, reactors=2, pages=1)
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        paths = [Path(folder, f"r{number}.toml") for number in range(sizes.reactors)]
        for path in paths:
            config = edited("yeast-2l", ('name = "yeast-2l"', f'name = "{path.stem}"'), ('"10 s"', '"1 s"'))
            path.write_text(config.text, "utf-8")
        with started("run", *paths, "--start", "--port", 0, cwd=folder, program=FERMENTD) as service:
            browser = playwright.chromium.launch(
                executable_path=outside_program("chromium"), args=["--disable-background-networking"]
            )
            for path in islice(cycle(paths), sizes.pages):
                page = browser.new_page()
                page.goto(f"{service.url}/#/reactors/{path.stem}/process")
                page.wait_for_selector("canvas")
            before = lateness(service.url)
            time.sleep(sizes.seconds)
            counts = {bound: count - before[bound] for bound, count in sorted(lateness(service.url).items())}
            browser.close()
    cycles = max(counts.values())
    print(f"{cycles:.0f} cycles")
    for share in (0.5, 0.99, 1.0):
        bound = next(bound for bound, count in counts.items() if count >= share * cycles)
        print(f"{share:.0%} were at most {1000 * bound:g} ms late")


if __name__ == "__main__":
    main()
