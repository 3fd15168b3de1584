"""Reactors joined to simulated plants."""
