"""The manual's commands for systemd are read: they need root."""

import re

from tests.support.common import ROOT


def test_the_installed_service_can_send_notifications_and_write_calibrations():
    page = (ROOT / "docs" / "how-to" / "unattended.md").read_text(encoding="utf-8")
    unit = (ROOT / "deploy" / "fermentd.service").read_text(encoding="utf-8")
    user, folder = re.search(r"(?m)^User=(\w+)", unit)[1], re.search(r"CONFIGS=(\S+)/", unit)[1]
    assert re.search(r'pip install .*"\.\[.*notifications', page)
    assert re.search(rf"install -d -o {user} .*{folder}\b", page)
