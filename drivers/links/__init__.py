"""Serial and TCP lines, whatever protocol is spoken on them."""
