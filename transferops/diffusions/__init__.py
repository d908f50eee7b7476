"""Diffusions: their coefficients, generator, equilibrium, kernel and paths."""

from . import process

__all__ = ["process"]
