"""`[simulation]` and `[score]`."""
