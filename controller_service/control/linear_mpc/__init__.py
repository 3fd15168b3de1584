"""Model predictive control on any model, linearised at an equilibrium."""
