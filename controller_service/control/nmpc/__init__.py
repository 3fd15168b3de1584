"""Nonlinear model predictive control, for any model."""
