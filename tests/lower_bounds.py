"""Installs the oldest version of each dependency that pyproject.toml allows, and runs tests on them.

    python3 tests/lower_bounds.py [PYTEST_ARGUMENTS]

It needs Python 3.11, for which those versions have wheels, and PostgreSQL. By default it runs a sample of the tests.
The environment is temporary, unless LOWER_BOUNDS_VENV names a folder in which to keep it.
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = ("notifications", "pandas", "postgresql")
TEST_TOOLS = ("hypothesis", "jsonschema", "openpyxl", "pytest", "pytest-asyncio", "pytest-xdist", "pyyaml")
SAMPLE = (
    "tests/fermentd",
    "tests/controller_service/cli/commands/records/test_export.py",
    "tests/controller_service/cli/commands/studies/test_simulate.py",
    "tests/controller_service/control/nmpc/test_solvers.py",
    "tests/controller_service/historian/test_historian.py",
    "tests/controller_service/historian/test_old_databases.py",
    "tests/controller_service/reporting",
    "tests/controller_service/settings/test_loading.py",
    "tests/controller_service/web",
    "tests/drivers/opcua/test_security.py",
    "tests/end_to_end/test_rig_and_service.py",
    "tests/mishaps/bad_input/test_input_limits.py",
    "tests/mishaps/notices/test_notifications.py",
    "tests/mishaps/bad_input/test_units.py",
)


def requirements() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return project["dependencies"] + [each for extra in EXTRAS for each in project["optional-dependencies"][extra]]


def main(arguments: list[str]) -> int:
    oldest = [re.sub(r">=([^,]+).*", r"==\1", each) for each in requirements()]
    with TemporaryDirectory() as temporary:
        home = Path(os.environ.get("LOWER_BOUNDS_VENV", temporary)).absolute()
        venv.create(home, with_pip=True)
        python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
        install = [python, "-m", "pip", "install", "--quiet", "--only-binary=:all:", *oldest, *TEST_TOOLS, "-e", ROOT]
        # Old libraries warn of what newer ones, which they depend on, have deprecated.
        test = [python, "-m", "pytest", "-o", "filterwarnings=ignore", *(arguments or SAMPLE)]
        return subprocess.call(install) or subprocess.call(test, cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
