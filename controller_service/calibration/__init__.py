"""Calibrates pumps and sensors."""
