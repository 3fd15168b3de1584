"""Estimates the distribution of a culture's cell masses."""
