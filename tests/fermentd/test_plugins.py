"""What `fermentd.plugins` promises to the author of a plug-in."""

import subprocess
import sys

from fermentd import plugins


def test_it_declares_all_that_it_exports():
    assert sorted(plugins.__all__) == sorted(name for name in vars(plugins) if not name.startswith("_"))


def test_the_client_imports_nothing_of_the_service():
    code = "import sys, fermentd; print(*{name.partition('.')[0] for name in sys.modules})"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()

    assert "fermentd" in imported
    assert not {"controller_service", "drivers", "process_models", "simulator", "casadi"} & set(imported)
