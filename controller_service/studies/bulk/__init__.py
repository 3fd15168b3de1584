"""Steps many runs of one config side by side, without the runtime. Tests hold it to the same results."""
