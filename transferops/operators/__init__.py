"""Operators, their algebra, and their projections."""

# The interface goes first: it and the modules that implement it refer to each other.
from . import base as base
