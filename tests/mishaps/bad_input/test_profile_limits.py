"""A Modbus profile has the limits of a config."""

import pytest

from tests.mishaps.bad_input.test_input_limits import cpu_limit
from tests.support.bench import edited


def test_a_profile_with_an_endless_dotted_key_is_refused_with_the_limit(tmp_path):
    (profile := tmp_path / "pump.toml").write_text("a." * 5000 + "a = 1")
    with cpu_limit(5), pytest.raises(ValueError, match=r"pump.toml: line 1: .* 32 levels"):
        edited("yeast-2l-rig", ('"shenchen-labv"', f"'{profile}'")).plan()
