"""The fermentd command."""
