"""Runs, samples and events in a SQL database."""
