"""Commands for the devices."""
