"""Steps many plants at once, for the configs that allow it."""
