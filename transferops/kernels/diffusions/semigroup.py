"""The exponential of a generator's matrix, by a rational function that damps its stiff modes."""

from __future__ import annotations

import math

import numpy as np

from ...spaces.domains import Array
from ...spaces.quadrature import Grid
from .coefficients import Coefficients
from .elements import GeneratorMatrix, diagonal, factorize

# By dimension, the fewest parts into which the time is cut. The error in time is then far smaller
# than that in space.
_PARTS = {1: 64, 2: 2.5}
_UNDERFLOW = 1e-145  # products of smaller numbers underflow, which is very slow
# The Padé approximant of exp with degrees 2 and 3, from the highest power.
_NUMERATOR, _DENOMINATOR = [1 / 20, 2 / 5, 1], [-1 / 60, 3 / 20, -3 / 5, 1]


class Semigroup:
    """The matrix exp(time G) on a grid. Unlike in `expm`, the stiffness of G costs no digits.

    `masses` are those of the invariant density at the nodes.
    """

    def __init__(self, coefficients: Coefficients, grid: Grid, masses: Array, time: float) -> None:
        # A density that travels many times its own width needs more parts.
        travel = math.sqrt(1 + time * masses @ coefficients.drift_rates(grid.points))
        self._halvings = math.ceil(math.log2(_PARTS[grid.domain.dimension] * travel))
        step = GeneratorMatrix(coefficients, grid).assembled() * (time / 2**self._halvings)
        poles, self._size = np.roots(_DENOMINATOR), len(grid)
        self._fractions = []
        for pole in poles[poles.imag >= 0]:
            residue = np.polyval(_NUMERATOR, pole) / np.polyval(np.polyder(_DENOMINATOR), pole)
            shifted = step - diagonal(np.full(len(grid), pole if pole.imag else pole.real))
            self._fractions.append(((2 if pole.imag else 1) * residue, factorize(shifted)))

    def _short_step(self, values: Array, transposed: bool = False) -> Array:
        terms = (c * lu.solve(values, "T" if transposed else "N") for c, lu in self._fractions)
        return np.sum([term.real for term in terms], axis=0)

    def apply(self, values: Array, transposed: bool = False) -> Array:
        """Multiply columns by the matrix, or by its transpose, without forming it."""
        if np.iscomplexobj(values):
            return self.apply(values.real, transposed) + 1j * self.apply(values.imag, transposed)
        for _ in range(2**self._halvings):
            values = self._short_step(values, transposed)
        return values

    def dense(self) -> Array:
        """Return the matrix itself, by squaring."""
        result = self._short_step(np.eye(self._size))
        for _ in range(self._halvings):
            result[np.abs(result) < _UNDERFLOW] = 0
            result /= result.sum(axis=1, keepdims=True)
            result = result @ result
        return result
