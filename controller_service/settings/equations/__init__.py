"""A model that a config states as formulas: `type = "equations"`."""
