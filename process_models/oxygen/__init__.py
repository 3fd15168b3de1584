"""Oxygen transfer. Dissolved oxygen is in % of air saturation."""
