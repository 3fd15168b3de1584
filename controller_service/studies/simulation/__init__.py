"""One run of the runtime on a simulated plant."""
