"""Reads stored runs."""
