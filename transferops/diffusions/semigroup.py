"""The exponential of a generator's matrix, and the transition density that it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import UnavailableError, warn
from ..kernels.bivariate import BivariateFunction
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.functions import in_chunks, values_on
from ..spaces.mesh import Mesh
from ..spaces.quadrature import Grid
from .coefficients import Coefficients
from .elements import ElementMesh, GeneratorMatrix, diagonal, factorize, interpolation_matrix
from .equilibrium import Equilibrium

# By dimension, the fewest parts into which the time is cut. The error in time is then far smaller
# than that in space.
_PARTS = {1: 64, 2: 2.5}
_UNDERFLOW = 1e-145  # products of smaller numbers underflow, which is very slow
# The Padé approximant of exp with degrees 2 and 3, from the highest power.
_NUMERATOR, _DENOMINATOR = [1 / 20, 2 / 5, 1], [-1 / 60, 3 / 20, -3 / 5, 1]

_MOST_NODES = 3200  # the matrix is dense, and a product of two takes seconds at this size
_TOLERANCE = {1: 1e-7, 2: 1e-2}  # by dimension, the share of a row's mass that may be misplaced
_HOPELESS = 0.5  # if so much of the mass moves between two grids, neither resembles the density
_QUADRATURE_SHARE = 1e-2  # integrals of the table are this much more accurate than its entries
_FLOOR = 1e-290  # the density is positive everywhere, also where it is under the rounding error
_PEAK_MARGIN = 10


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


@dataclass(frozen=True, eq=False, repr=False)
class Propagator(BivariateFunction):
    """The density p(x, y), as a polynomial in x and in y on each pair of panels."""

    grid: Grid
    values: Array
    equilibrium: Equilibrium
    known_mesh: Mesh

    def __post_init__(self) -> None:
        vars(self).update(domain=self.grid.domain, is_symmetric=False)

    @property
    def mesh(self) -> Mesh:
        return self.known_mesh

    @cached_property
    def _peak(self) -> float:
        return _PEAK_MARGIN * float(self.values.max())

    def _table(self, x: Array, y: Array) -> Array:
        left, right = (interpolation_matrix(self.grid, points) for points in (x, y))
        if len(x) > len(y):
            return left @ (right @ self.values.T).T
        return (right @ (left @ self.values).T).T

    def _at_pairs(self, x: Array, y: Array) -> Array:
        def part(index: Array) -> Array:
            left, right = (interpolation_matrix(self.grid, points[index]) for points in (x, y))
            return right.multiply(left @ self.values).sum(axis=1)

        return in_chunks(part, np.arange(len(x)), len(self.grid))

    def _finish(self, forward: Array, backward: Array | None, rise: Array) -> Array:
        """Correct the steps to unlikely states, whose densities are under the table's error.

        `rise` is log pi(y) - log pi(x). Without this, the operator would be unbounded on L2(pi).
        """
        ratio = np.exp(np.minimum(rise, 0))
        if backward is None:
            return np.clip(forward, -self._peak * ratio, self._peak * ratio)
        return np.where(rise < 0, backward * ratio, forward)

    def _logarithm(self, x: Array) -> Array:
        return self.equilibrium.logarithm.evaluate(x)[:, 0]

    def at_pairs(self, x: Array, y: Array) -> Array:
        backward = self._at_pairs(y, x) if self.equilibrium.reversible else None
        rise = self._logarithm(y) - self._logarithm(x)
        return np.maximum(self._finish(self._at_pairs(x, y), backward, rise), _FLOOR)

    def _signed_table(self, x: Array, y: Array) -> Array:
        forward, backward = self._table(x, y), None
        if self.equilibrium.reversible:
            backward = (forward if x is y else self._table(y, x)).T
        return self._finish(forward, backward, self._logarithm(y) - self._logarithm(x)[:, None])

    def table(self, x: Array, y: Array) -> Array:
        return np.maximum(self._signed_table(x, y), _FLOOR)

    def matrix(self, grid: Grid) -> Array:
        # Errors of both signs cancel in an integral. Clipping them would speed up slow exchanges.
        matrix = self._signed_table(grid.points, grid.points)
        matrix[np.abs(matrix) < _FLOOR] = _FLOOR
        # Steps to and from the likeliest node stay possible, so that the chain is irreducible.
        hub = self._logarithm(grid.points).argmax()
        matrix[hub], matrix[:, hub] = (np.maximum(v, _FLOOR) for v in (matrix[hub], matrix[:, hub]))
        matrix *= grid.weights
        return matrix


def _mesh_of_table(mesh: Mesh, level: int, grid: Grid, tolerance: float) -> Mesh:
    """Return a mesh whose first grid is about as fine as that of the table."""
    mesh = replace(mesh, tolerance=tolerance)
    if mesh.domain.dimension == 1:
        return replace(mesh, level=max(mesh.level, level - 1))
    mesh = replace(mesh, level=0) | Mesh.of(mesh.domain, [cells.edges for cells in grid.panels])
    return replace(mesh, level=next(mesh.grids(len(grid)))[0])


def propagate(coefficients: Coefficients, equilibrium: Equilibrium, time: float) -> Propagator:
    """Refine the table of the density until it no longer changes."""
    mesh, previous, change = equilibrium.mesh, None, math.inf
    tolerance = _TOLERANCE[mesh.domain.dimension]
    for level, grid in ElementMesh.like(mesh).grids():
        if previous is not None and len(grid) > _MOST_NODES:
            break
        known = _mesh_of_table(mesh, level, grid, _QUADRATURE_SHARE * tolerance)
        masses = values_on(equilibrium.density, grid) * grid.weights
        values = Semigroup(coefficients, grid, masses, time).dense() / grid.weights
        found = Propagator(grid, values, equilibrium, known)
        if previous is not None:
            difference = np.abs(previous.table(grid.points, grid.points) - values)
            earlier, change = change, float(masses @ difference @ grid.weights)
            # The change is the error of the table before. That of this one is extrapolated.
            error = change * min(1, change / earlier) if math.isfinite(earlier) else change
            if error <= tolerance:
                return found
        previous = found
    if not change <= _HOPELESS:
        raise UnavailableError(
            f"After the time {time:g} the density is too narrow for {len(found.grid)} nodes. Use a "
            "longer time or a smaller domain. Eigenvalues and walks need no such table."
        )
    warn(
        f"The density after the time {time:g} did not converge: with {len(found.grid)} nodes the "
        f"error estimate is {change:.1e}. Use a longer time or a smaller domain."
    )
    # Finer quadrature of this table would only reproduce its error.
    return replace(found, known_mesh=replace(known, tolerance=_QUADRATURE_SHARE * change))
