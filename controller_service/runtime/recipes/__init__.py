"""Takes a reactor through a recipe."""
