"""Forwards to `conditioning`."""

from .conditioning import smallest_singular_values, triangular_form

__all__ = ["smallest_singular_values", "triangular_form"]
