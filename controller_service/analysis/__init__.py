"""What can be said of a reactor or a run without running it."""
