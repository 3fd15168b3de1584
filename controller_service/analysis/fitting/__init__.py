"""Model parameters from a record of inputs and measurements."""
