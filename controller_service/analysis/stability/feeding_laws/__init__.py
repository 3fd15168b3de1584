"""Whether a feeding law can lose a chemostat's culture."""
