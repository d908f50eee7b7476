"""Diffusions: their coefficients, generator matrix, equilibrium, kernel and paths."""
