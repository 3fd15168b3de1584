"""The growth rate from one signal, with no model."""
