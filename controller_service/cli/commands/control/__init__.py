"""Commands that run and stop a reactor."""
