"""`[inputs]`, `[[delivery]]` and `[outputs]`."""
