"""Estimators: plain synchronous objects, usable with no service."""
