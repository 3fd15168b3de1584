"""Real and virtual time, and work that has a deadline."""
