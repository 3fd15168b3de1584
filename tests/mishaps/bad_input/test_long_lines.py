"""The search for passwords holds up every thread, so it must not slow down on a long line."""

import pytest

from controller_service.settings.loading import parse_config
from tests.mishaps.bad_input.test_input_limits import cpu_limit


def test_a_long_line_of_half_urls_does_not_hang_the_search_for_passwords():
    with cpu_limit(5), pytest.raises(ValueError, match="name: this key is required"):
        parse_config("# " + "://:" * 200_000)
