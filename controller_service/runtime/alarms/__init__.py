"""Raises alarms, and sends them."""
