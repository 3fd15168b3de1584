"""Continuous cultures that oscillate by themselves."""
