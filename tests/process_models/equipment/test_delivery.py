import pytest

from process_models.equipment.pumps import FeedAndHarvest


def test_flow_is_dilution_rate_times_volume_and_only_the_feed_dilutes():
    pumps = FeedAndHarvest("rate", "feed", "harvest", volume=2.0, harvest_ratio=1.5)
    assert pumps.to_outputs({"rate": 0.3}) == pytest.approx({"feed": 10.0, "harvest": 15.0})
    assert pumps.to_inputs({"feed": 10.0, "harvest": 0.0}) == pytest.approx({"rate": 0.3})
