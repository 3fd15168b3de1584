"""Checkpoints, and the way back after a crash or a pause."""
