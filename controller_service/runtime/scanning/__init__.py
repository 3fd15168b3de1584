"""The reactor's own cycle: it starts the loops, and records the signals."""
