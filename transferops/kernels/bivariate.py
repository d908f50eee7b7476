"""Functions of two points: their interface, tables and finite series."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..portable import Portable
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Axis, Domain
from ..spaces.families import Family
from ..spaces.functions import in_chunks
from ..spaces.mesh import Curves, Mesh
from ..spaces.partitions import Partition
from ..spaces.piecewise import partition_mesh
from ..spaces.points import describe, flatten, is_missing, probes
from ..spaces.quadrature import Grid

# The test for symmetry.
_SYMMETRY_PROBES = 400  # points on a box; on a line, the mesh chooses them
MAX_SYMMETRY_POINTS = 2500  # bounds the size of the table if there are many breakpoints
_SYMMETRY_TOLERANCE = 1e-11  # relative; leaves room for rounding inside a formula
_ROW_ROUNDING = 2e-15  # the rounding error of an entry, relative to the largest in its row
_SYMMETRY_ROWS = 128  # rows compared at once, which keeps temporary arrays small

# Evaluation.
WORK_PER_PAIR = 8  # an allowance for intermediate values, when chunks are sized
_WEIGHT_FLOOR = 1e-200  # negligible, but far enough from underflow to multiply and divide by

# These functions are estimates and have kinks, so refinement stops at a larger change.
_BILINEAR_TOLERANCE, _CLIPPED_TOLERANCE = 1e-3, 1e-4


class BivariateFunction(Portable):
    """A function of two points of one domain, as the library computes with it.

    Its methods take lists of m points, of shape ``(m,)`` or ``(m, d)``, that are already checked
    and wrapped. Users get a `KernelFunction`.
    """

    domain: Domain
    is_cheap = True  # whether `broadcast` is exact, and quick enough for a million values

    @property
    def mesh(self) -> Mesh:
        """The breakpoints and the smoothness in either variable, for quadrature."""
        raise NotImplementedError

    def at_pairs(self, x: Array, y: Array) -> Array:
        """Evaluate at the pairs (x[k], y[k])."""
        raise NotImplementedError

    def table(self, x: Array, y: Array) -> Array:
        """Evaluate at all pairs (x[i], y[j]), with a row for each x."""
        raise NotImplementedError

    def broadcast(self, x: Array, y: Array) -> Array:
        """Evaluate on a line at arrays that broadcast, where a pole gives infinity."""
        x, y = np.broadcast_arrays(x, y)
        return self.at_pairs(x.ravel(), y.ravel()).reshape(x.shape)

    @property
    def curves_by_axis(self) -> list[tuple[Curves, ...]]:
        """For each axis, the curves along which the function is rough in that coordinate."""
        return [self.mesh.curves] * self.domain.dimension

    @property
    def has_curves(self) -> bool:
        """Whether sums over quadrature nodes fail, so that only `matrix` gives exact integrals."""
        return any(self.curves_by_axis)

    def matrix(self, grid: Grid) -> Array:
        """Return the matrix of the integral operator, which acts on values at the nodes.

        It is a new array. With the weights of the grid, its adjoint is the matrix of the adjoint
        operator.
        """
        matrix = self.table(grid.points, grid.points)
        matrix *= grid.weights
        return matrix

    def row_integrals(self, x: Array) -> Array | None:
        """Return the integrals over y, if they are known without quadrature."""
        return None

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether exchanging x and y leaves the values at several hundred points unchanged."""
        x = probes(self.domain, _SYMMETRY_PROBES)
        if self.domain.dimension == 1:  # a small block may lie between the probes
            x = self.mesh.comparison_points()[:MAX_SYMMETRY_POINTS]
        return is_symmetric(self.table(x, x))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Evaluate at a user's points, whose shapes broadcast. A NaN point gives NaN."""
        (first, x_shape), (second, y_shape) = flatten(self.domain, x), flatten(self.domain, y)
        try:
            shape = np.broadcast_shapes(x_shape, y_shape)
        except ValueError:
            raise InputError(
                f"x and y have shapes {x_shape} and {y_shape}, which do not broadcast. "
                "For all combinations, pass x[:, None] and y."
            ) from None
        missing = is_missing(first).reshape(x_shape), is_missing(second).reshape(y_shape)
        if math.prod(shape) == len(first) * len(second) > 0 and not any(map(np.any, missing)):
            (first, i), (second, j) = distinct(first), distinct(second)
            index = i.reshape(x_shape) * len(second) + j.reshape(y_shape)
            return self.table(first, second).take(index)
        values, known = np.full(shape, np.nan), ~(missing[0] | missing[1])
        if known.any():
            starts, ends = (
                points[np.broadcast_to(np.arange(len(points)).reshape(own), shape)[known]]
                for points, own in ((first, x_shape), (second, y_shape))
            )
            found = in_chunks(
                lambda k: self.at_pairs(starts[k], ends[k]), np.arange(len(starts)), WORK_PER_PAIR
            )
            values = values.astype(found.dtype)
            values[known] = found
        return values[()]


class KernelFunction(Portable):
    """A function of two points of one domain, which broadcasts like a NumPy function."""

    def __init__(self, function: BivariateFunction) -> None:
        self._function = function

    @property
    def domain(self) -> Domain:
        """Where each of the two points lies."""
        return self._function.domain

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Evaluate at points x and y.

        Parameters
        ----------
        x, y : array_like
            Points whose shapes broadcast against each other. On a box, the last axis holds the
            coordinates.

        Returns
        -------
        ndarray or scalar
            The values, in the broadcast shape. A NaN point gives NaN.
        """
        return self._function(x, y)

    def __repr__(self) -> str:
        return repr(self._function)


def bivariate_of(kernel: KernelFunction) -> BivariateFunction:
    """Return the function behind a graphon, a transition kernel or a series that a user holds."""
    return kernel._function


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the distinct points, and the index of each given point among them."""
    return np.unique(points, return_inverse=True, axis=None if points.ndim == 1 else 0)


def is_symmetric(matrix: Array, tolerance: float = _SYMMETRY_TOLERANCE) -> bool:
    """Test a matrix for symmetry, including its small entries, which determine slow rates."""
    if np.array_equal(matrix, matrix.T):
        return True
    sizes = np.abs(matrix).max(axis=1)
    rounding = _ROW_ROUNDING * sizes + _WEIGHT_FLOOR * sizes.max()
    for start in range(0, len(matrix), _SYMMETRY_ROWS):
        rows = slice(start, start + _SYMMETRY_ROWS)
        upper, lower = matrix[rows, start:], matrix[start:, rows].T
        allowed = tolerance * np.abs(upper) + np.minimum.outer(rounding[rows], rounding[start:])
        if np.any(np.abs(upper - lower) > allowed):
            return False
    return True


def check_weights(values: Array, x: Array, y: Array) -> Array:
    """Return the weights, or raise an error that locates a negative or non-finite one."""
    if np.iscomplexobj(values):
        raise InputError("Weights must be real numbers, not complex ones.")
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        bad = np.argwhere(~((values >= 0) & (values < np.inf)))[0]
        value = values[tuple(bad)]
        cause = "NaN" if np.isnan(value) else "negative" if value < 0 else "infinite"
        raise InputError(
            f"The weight is {cause} ({value:.6g}) at x = {describe(x[bad[0]])}, "
            f"y = {describe(y[bad[-1]])}. Weights must be finite and not negative."
        )
    return values


@dataclass(frozen=True, eq=False, repr=False)
class Blocks(BivariateFunction):
    """A function that is constant on each pair of boxes."""

    partition: Partition
    values: Array

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.partition.domain

    @cached_property
    def mesh(self) -> Mesh:
        return partition_mesh(self.partition)

    def at_pairs(self, x: Array, y: Array) -> Array:
        return self.values[self.partition.locate(x), self.partition.locate(y)]

    def table(self, x: Array, y: Array) -> Array:
        return self.values[np.ix_(self.partition.locate(x), self.partition.locate(y))]

    def row_integrals(self, x: Array) -> Array:
        return (self.values @ self.partition.volumes)[self.partition.locate(x)]

    @cached_property
    def is_symmetric(self) -> bool:
        return is_symmetric(self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Bilinear(BivariateFunction):
    """A table on a line, interpolated linearly in x and in y. The nodes include both ends."""

    domain: Axis
    nodes: Array
    values: Array

    @cached_property
    def mesh(self) -> Mesh:
        return replace(Mesh.of(self.domain, self.nodes), level=1, tolerance=_BILINEAR_TOLERANCE)

    def _place(self, x: Array) -> tuple[Array, Array]:
        i = np.searchsorted(self.nodes[1:-1], x, side="right")
        return i, np.clip((x - self.nodes[i]) / (self.nodes[i + 1] - self.nodes[i]), 0, 1)

    def at_pairs(self, x: Array, y: Array) -> Array:
        (i, s), (j, t) = self._place(x), self._place(y)
        low, high = ((1 - t) * self.values[k, j] + t * self.values[k, j + 1] for k in (i, i + 1))
        return (1 - s) * low + s * high

    def table(self, x: Array, y: Array) -> Array:
        (i, s), (j, t) = self._place(x), self._place(y)
        rows = (1 - s)[:, None] * self.values[i] + s[:, None] * self.values[i + 1]
        return (1 - t) * rows[:, j] + t * rows[:, j + 1]

    def row_integrals(self, x: Array) -> Array:
        return np.interp(x, self.nodes, np.trapezoid(self.values, self.nodes))

    @cached_property
    def is_symmetric(self) -> bool:
        return is_symmetric(self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Series(BivariateFunction):
    """The real part of ``sum_l left[l](x) * right[l](y)``."""

    left: Family
    right: Family

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.left.domain

    @cached_property
    def mesh(self) -> Mesh:
        return (self.left.mesh | self.right.mesh).without_degree()

    def at_pairs(self, x: Array, y: Array) -> Array:
        # A mesh grid repeats its points, and densities can be expensive to evaluate.
        (x, i), (y, j) = distinct(x), distinct(y)
        return np.einsum("ml,ml->m", self.left.evaluate(x)[i], self.right.evaluate(y)[j]).real

    def table(self, x: Array, y: Array) -> Array:
        return (self.left.evaluate(x) @ self.right.evaluate(y).T).real

    def __repr__(self) -> str:
        return f"<series of rank {len(self.left)} on {self.domain!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class Clipped(BivariateFunction):
    """The positive part of a function, or of its symmetric part, divided by `scale`."""

    surface: BivariateFunction
    symmetric: bool
    scale: float = 1.0

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.surface.domain

    @cached_property
    def mesh(self) -> Mesh:
        mesh = self.surface.mesh
        return replace(mesh, tolerance=max(mesh.tolerance, _CLIPPED_TOLERANCE))

    def _finish(self, values: Array) -> Array:
        # The floor keeps every row a density, also where rounding errors exceed the weights.
        return np.maximum(values / self.scale, _WEIGHT_FLOOR)

    def at_pairs(self, x: Array, y: Array) -> Array:
        values = self.surface.at_pairs(x, y)
        return self._finish(
            (values + self.surface.at_pairs(y, x)) / 2 if self.symmetric else values
        )

    def table(self, x: Array, y: Array) -> Array:
        values = self.surface.table(x, y)
        return self._finish((values + self.surface.table(y, x).T) / 2 if self.symmetric else values)
