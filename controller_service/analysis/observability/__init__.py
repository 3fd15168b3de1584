"""Which states and parameters the sensors cannot determine."""
