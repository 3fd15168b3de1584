"""An installed copy works far from the checkout. Building one lets pip fetch the build backend."""

import os
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx
import pytest

from tests.support.common import ROOT, missing, outside_program
from tests.support.processes import environment, finished, started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="stops its processes with POSIX signals")

STATIC = Path("controller_service/web/static")


def pip(*arguments):
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", *arguments]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def wheel(folder):
    """Return what to install, and the static files that it must hold."""
    pip("wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    files = [path.relative_to(ROOT) for path in (ROOT / STATIC).rglob("[!.]*") if path.is_file()]
    return next(folder.glob("*.whl")), files


def git_url(_folder):
    git = outside_program("git")
    if not (ROOT / ".git").exists():
        missing("needs a git checkout")
    files = subprocess.check_output([git, "ls-tree", "-r", "--name-only", "HEAD", STATIC], cwd=ROOT, text=True)
    return f"git+{ROOT.as_uri()}", list(map(Path, files.splitlines()))


def install(source, home):
    """Borrow this environment's dependencies. The .pth files among them are not read, so the checkout stays hidden."""
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    pip("--python", python, "install", "--no-deps", source)
    [packages] = home.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    search_path = finished("-c", "import sys; print(*sys.path, sep='\\n')", cwd=home, program=[python]).stdout
    assert str(ROOT) not in search_path.splitlines()
    return [home / "bin" / "fermentd"]


@pytest.mark.parametrize("package", [wheel, git_url])
def test_installed_copy_simulates_and_serves_the_demo_from_an_empty_folder(package, tmp_path):
    source, static_files = package(tmp_path)
    fermentd = install(source, tmp_path / "venv")
    empty = tmp_path / "empty"
    empty.mkdir()

    result = finished("simulate", "yeast-2l", "--hours", 1, cwd=empty, program=fermentd)
    assert result.returncode == 0, result.stderr
    assert float(re.search(r"true.biomass = (\S+)", result.stdout)[1]) == pytest.approx(1.61, abs=0.005)

    with (
        started("demo", "--port", 0, cwd=empty, program=fermentd) as demo,
        httpx.Client(base_url=demo.url, trust_env=False, timeout=30) as web,
    ):
        wait_until(lambda: web.get("/api/v1/reactors/yeast-2l").json()["signals"]["biomass"]["quality"] == "good")
        assert "<title>" in web.get("/").raise_for_status().text
        assert STATIC / "index.html" in static_files
        for path in static_files:
            assert web.get(f"/static/{path.relative_to(STATIC)}").status_code == 200, path
        script = f"import fermentd, os; print(fermentd.Client({demo.url!r}).reactors(), os.listdir(*fermentd.__path__))"
        listed = finished("-c", script, cwd=empty, program=[fermentd[0].with_name("python")])
        assert "'yeast-2l'" in listed.stdout and "'py.typed'" in listed.stdout, listed.stderr
        assert list(fermentd[0].parents[1].glob("lib/*/site-packages/controller_service/reporting/**/report.html"))
        assert demo.stop() == 0, demo.stderr
    assert list(empty.iterdir()) == []
