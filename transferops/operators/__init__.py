"""Operators, their algebra, and their projections.

The classes hold data only. Each algorithm is a `functools.singledispatch` table with one row for
each class, in a module of its own. The row for `Operator` itself serves the classes that users
write. `dispatch` declares the tables that the methods of `Operator` call, and importing the modules
below fills them.

Symbolic work is in `arithmetic`, `adjoints`, `calculus`, `rules` and `notation`. What follows from
the form of an expression is in `properties` and `essential`. Numerical work starts at `spectra`,
and ends in `action`, where an operator acts on columns of values or of coefficients.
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
