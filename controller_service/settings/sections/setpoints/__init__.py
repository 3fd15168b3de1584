"""`[setpoints]` and `[[schedule]]`."""
