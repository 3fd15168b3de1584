"""Equations, parameters and units of the cultures. No I/O."""
