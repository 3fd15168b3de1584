"""The fermentd service."""
