"""Reads and checks recipes."""
