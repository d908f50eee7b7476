"""The fast way to the moments of many normalised Gaussians.

Neighbours in such a dictionary have neighbouring centres, so a band of a few functions is below
rounding at most points. Each pair of bands is multiplied only at the points where both matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..bases.basis_functions import NormalizedGaussianBasis
from ..spaces.coordinates import OnSlowCoordinates
from ..spaces.domains import Array
from ..spaces.function_sets import Functions

_FEWEST_FUNCTIONS = 64  # fewer are so wide that most of them matter everywhere
_BATCH_VALUES = 2**18  # held at once; they stay in the cache


@dataclass(frozen=True, eq=False)
class BandedValues:
    """A table of functions. ``values[band, point]`` is set only where it `matters`."""

    matters: Array
    values: Array

    def __getitem__(self, rows: slice) -> BandedValues:
        return BandedValues(self.matters[:, rows], self.values[:, rows])

    def __mul__(self, factors: Array) -> BandedValues:
        where, scaled = self.matters[..., None], np.empty(self.values.shape)
        return BandedValues(self.matters, np.multiply(self.values, factors, scaled, where=where))


class BandedEvaluation:
    """The `Evaluation` of normalised Gaussians that leaves out the bands that are negligible."""

    def __init__(self, functions: Functions) -> None:
        self._functions, self.size, self.width = functions, len(functions), len(functions)
        self.rows = _BATCH_VALUES // self.size + 1

    @staticmethod
    def of(functions: Functions) -> BandedEvaluation | None:
        """Return the evaluation of a family, if it is faster than the direct one."""
        inner = functions.basis if isinstance(functions, OnSlowCoordinates) else functions
        suits = isinstance(inner, NormalizedGaussianBasis) and len(inner) >= _FEWEST_FUNCTIONS
        return BandedEvaluation(functions) if suits else None

    def table(self, points: Array) -> BandedValues:
        """Return the values that matter at the points."""
        from ..runtime.compiled_products import as_bands

        return BandedValues(*as_bands(np.ascontiguousarray(self._functions.evaluate(points).T)))

    def add_inner(self, sums: Array, left: BandedValues, right: BandedValues) -> None:
        """Add the sums over the points of all products of two functions."""
        from ..runtime.compiled_products import add_banded_inner

        tables = (left.matters, left.values), (right.matters, right.values)
        add_banded_inner(sums, *tables, left is right)
