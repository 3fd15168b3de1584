"""A quick sample of the random search."""

from collections import Counter

import pytest

from tests.mishaps.search import BREAKS, play

# Seeds from which each break is soon found. If a change moves that, the test only takes longer.
FOUND_FROM = {"volume-limit": 40, "partner-pump": 54, "stored-stop": 68, "unfed-alarm": 21}


@pytest.mark.parametrize("first", [0, 15])
def test_random_mishaps_flood_drain_and_starve_nothing_in_silence_and_a_stop_holds(first):
    seen = Counter()
    for seed in range(first, first + 15):
        findings, counts = play(seed)
        assert findings == {}
        seen += counts
    assert all(seen[each] for each in ("stopped", "unfed", "silent_pump", "restart", "clock_step", "delay")), seen


@pytest.mark.parametrize("guard", BREAKS)
def test_the_search_finds_a_guard_that_is_broken(guard):
    kind = BREAKS[guard][2]
    assert any(kind in play(seed, guard)[0] for seed in range(FOUND_FROM[guard], FOUND_FROM[guard] + 300))
