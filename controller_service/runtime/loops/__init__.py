"""The control loops, their modes and their set points."""
