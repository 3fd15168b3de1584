"""What is installed by the project's own files and pages. They are read: no Docker engine or systemd runs them."""

import re
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support.common import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
NEEDED = [*PROJECT["dependencies"], *EXTRAS["notifications"], *EXTRAS["pandas"], *EXTRAS["postgresql"]]
ALLOWED = {each.name: each.specifier for each in map(Requirement, NEEDED)}


@pytest.mark.parametrize(("name", "version"), [("fastapi", "0.115.0"), ("pint", "0.24")])
def test_a_version_on_which_fermentd_fails_is_not_allowed(name, version):
    assert version not in ALLOWED[name]


def test_every_dependency_has_a_lower_bound_that_can_be_tried():
    assert [name for name, allowed in ALLOWED.items() if ">=" not in str(allowed)] == []


def test_the_image_can_send_notifications():
    assert re.search(r'pip install .*"\.\[.*notifications', (ROOT / "Dockerfile").read_text())


def test_the_config_is_mounted_where_the_containers_user_can_write_calibrations():
    page = (ROOT / "docs" / "how-to" / "docker.md").read_text(encoding="utf-8")
    [user] = re.findall(r"(?m)^USER (\d+)", (ROOT / "Dockerfile").read_text())
    [(folder, rest)] = re.findall(r"`\./(\S+?):/config(\S*)`", page)
    assert rest == "" and re.search(rf"install -d -o {user} .*{folder}\n", page)
