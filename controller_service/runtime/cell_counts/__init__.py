"""Brings cell counts from the counter to the estimators."""
