"""`[vessel]`, `[bottles]` and `[[interlocks]]`."""
