"""A config on many plants."""
