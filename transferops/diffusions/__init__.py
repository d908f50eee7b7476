"""Diffusions: their coefficients, generator, equilibrium, kernel and paths."""

from . import process  # adds the rows of diffusions to the tables of the operators

__all__ = ["process"]
