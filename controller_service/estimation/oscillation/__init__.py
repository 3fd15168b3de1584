"""Detects an oscillation in one signal."""
