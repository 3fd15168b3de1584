"""What people add to a run: cell counts, notes and off-line values."""
