"""Real and virtual time."""
