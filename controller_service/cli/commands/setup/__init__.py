"""Commands that write and check a config."""
