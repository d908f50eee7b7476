"""Operators, their algebra, and their projections.

The classes hold data only. Each algorithm is a table with one entry for each class, in a module of
its own. `dispatch` declares the tables that the methods of `Operator` call, and importing the
modules below fills them.
"""

from . import adjoints, arithmetic, calculus, known, norms, notation, properties, rules, spectra

__all__ = [
    "adjoints",
    "arithmetic",
    "calculus",
    "known",
    "norms",
    "notation",
    "properties",
    "rules",
    "spectra",
]
