"""Equilibria and their stability, derived from a model and a static law."""
