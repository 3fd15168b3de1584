import sys

import pytest

from controller_service.settings.plugins import installed


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The current folder, in which Python finds packages. They are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    yield tmp_path
    installed.cache_clear()
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)
