"""The growth rate of a logged culture."""
