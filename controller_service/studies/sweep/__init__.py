"""A loop's results over a grid of gains and plants."""
