"""Counts of a simulated culture, by way of the counter's files."""

from datetime import UTC, datetime

import numpy as np

from drivers.casy.sample import Export, count_sample
from simulator.casy import Counter

SOME_TIME = datetime(2025, 7, 3, 12, tzinfo=UTC)


def sample_of(broth, seed=0, sampled_at=SOME_TIME, **options):
    counter = Counter(3, 1000.0, 0.03, True, np.random.default_rng(seed))
    return count_sample([Export.parse("a.raw", counter.export(broth, "a", sampled_at))], sampled_at, **options)
