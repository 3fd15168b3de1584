"""The control loops and their modes."""
