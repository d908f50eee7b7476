"""Diffusions: their coefficients, generator, equilibrium, kernel and paths."""
