"""The device contract and the protocols behind it. Knows nothing of control."""
