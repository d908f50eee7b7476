"""Functions of two points: formulas, tables and finite series."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spaces.breakpoints import best_cuts, find_mesh, graded_breakpoints, sections
from ..spaces.callables import tabulated, vectorized
from ..spaces.domains import Array, Axis, Domain, describe, flatten, is_missing, probes
from ..spaces.function_sets import Functions
from ..spaces.functions import FunctionLike, in_chunks
from ..spaces.l2 import reciprocal
from ..spaces.mesh import Breakpoints, Mesh
from ..spaces.partitions import Partition
from ..spaces.piecewise import partition_mesh
from ..spaces.quadrature import Grid

# The test for symmetry.
_SYMMETRY_PROBES = 400  # points on a box; on a line, the mesh chooses them
_MAX_SYMMETRY_POINTS = 2500  # bounds the size of the table if there are many breakpoints
_SYMMETRY_TOLERANCE = 1e-11  # relative; leaves room for rounding inside a formula
_ROW_ROUNDING = 2e-15  # the rounding error of an entry, relative to the largest in its row
_SYMMETRY_ROWS = 128  # rows compared at once, which keeps temporary arrays small

# Evaluation.
_TABLE_ENTRIES, _MIN_TABLE_ROWS = 2**16, 16  # a formula's temporary arrays then fit in the cache
_WORK_PER_PAIR = 8  # an allowance for intermediate values, when chunks are sized
_NEGATIVE_ROUNDING = 1e-14  # negative weights up to this share of the largest count as zero
_WEIGHT_FLOOR = 1e-200  # negligible, but far enough from underflow to multiply and divide by

# The search for the breakpoints of a formula, along sections with x or y fixed.
_SCAN_POINTS = 512  # per side of the first table; narrower features may be missed
_SECTIONS = 32  # evenly spread sections, in addition to those through small features
_JUMP_SECTIONS = 3  # must share a jump; one along a symmetric curve is in a row and a column
_SECTION_SHIFT = 1e-6  # relative to the axis; small enough to stay inside a small block
_GRADING_START = 3  # parts that are smooth after this many halvings need no graded panels
_MAX_PIVOTS, _PIVOT_TOLERANCE = 8, 1e-9  # bound the cross approximation that finds small features
_FLOW_PROBES, _FLOW_MIXTURES = 96, 6  # on a box, a small sketch of the two-step flow picks the cuts
_LINE_START_LEVELS, _BOX_START_LEVELS = 5, 3  # the inexpensive grids that refinement may start on

# These functions are estimates and have kinks, so refinement stops at a larger change.
_BILINEAR_TOLERANCE, _CLIPPED_TOLERANCE = 1e-3, 1e-4


class BivariateFunction:
    """A function of two points of one domain, which broadcasts like a NumPy function."""

    domain: Domain

    @property
    def mesh(self) -> Mesh:
        """The breakpoints and the smoothness in either variable, for quadrature.

        :meta private:
        """
        raise NotImplementedError

    def at_pairs(self, x: Array, y: Array) -> Array:
        """Evaluate at the pairs (x[k], y[k]).

        :meta private:

        Parameters
        ----------
        x, y : ndarray
            Checked and wrapped points, each of shape ``(m,)`` or ``(m, d)``.

        Returns
        -------
        ndarray
            One value for each pair.
        """
        raise NotImplementedError

    def table(self, x: Array, y: Array) -> Array:
        """Evaluate at all pairs (x[i], y[j]).

        :meta private:

        Parameters
        ----------
        x, y : ndarray
            Checked and wrapped points, for the rows and for the columns.

        Returns
        -------
        ndarray
            The values, of shape ``(len(x), len(y))``.
        """
        raise NotImplementedError

    def matrix(self, grid: Grid) -> Array:
        """Return the matrix of the integral operator, which acts on values at the nodes.

        :meta private:

        Parameters
        ----------
        grid : Grid
            A quadrature grid with m nodes.

        Returns
        -------
        ndarray
            A new array of shape ``(m, m)``. With the weights of the grid, its adjoint is the matrix
            of the adjoint operator.
        """
        matrix = self.table(grid.points, grid.points)
        matrix *= grid.weights
        return matrix

    def row_integrals(self, x: Array) -> Array | None:
        """Return the integrals over y, if they are known without quadrature.

        :meta private:

        Parameters
        ----------
        x : ndarray
            Checked and wrapped points.

        Returns
        -------
        ndarray or None
            One integral for each point, or None if there is no closed form.
        """
        return None

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether exchanging x and y leaves the values at several hundred points unchanged.

        :meta private:
        """
        x = probes(self.domain, _SYMMETRY_PROBES)
        if self.domain.dimension == 1:  # a small block may lie between the probes
            x = self.mesh.comparison_points()[:_MAX_SYMMETRY_POINTS]
        return is_symmetric(self.table(x, x))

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
            values[known] = in_chunks(
                lambda k: self.at_pairs(starts[k], ends[k]), np.arange(len(starts)), _WORK_PER_PAIR
            )
        return values[()]


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the distinct points, and the index of each given point among them."""
    return np.unique(points, return_inverse=True, axis=None if points.ndim == 1 else 0)


def is_symmetric(matrix: Array, tolerance: float = _SYMMETRY_TOLERANCE) -> bool:
    """Test a matrix for symmetry, including its small entries, which determine slow rates."""
    sizes = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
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


class Formula(BivariateFunction):
    """A user's weight function, whose jumps and kinks at fixed x or y are detected."""

    def __init__(
        self, w: FunctionLike, domain: Domain, breakpoints: Breakpoints = (), signed: bool = False
    ) -> None:
        self.domain, self._signed = domain, signed
        self._call, self._table = vectorized(w, domain, arguments=2), tabulated(w, domain)
        self._declared = Mesh.of(domain, breakpoints, None if callable(w) else 0)

    def at_pairs(self, x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._checked(self._call(x, y), x, y)

    def table(self, x: Array, y: Array) -> Array:
        values, rows = (
            np.empty((len(x), len(y)), self._dtype),
            max(_MIN_TABLE_ROWS, _TABLE_ENTRIES // max(len(y), 1)),
        )
        for start in range(0, len(x) if len(y) else 0, rows):
            part = x[start : start + rows]
            with np.errstate(all="ignore"):
                values[start : start + rows] = self._checked(self._table(part, y), part, y)
        return values

    @cached_property
    def _dtype(self) -> np.dtype:
        with np.errstate(all="ignore"):
            trial = self._call(*np.split(probes(self.domain, _SECTIONS), 2))
        return np.result_type(trial, float)

    def _checked(self, values: Array, x: Array, y: Array) -> Array:
        if self._signed:
            return values
        if np.isrealobj(values) and values.size and values.min() < 0:
            # A formula that touches zero can dip below it by rounding.
            values = np.where((values < 0) & (values > -self._rounding), 0, values)
        return check_weights(values, x, y)

    @cached_property
    def _rounding(self) -> float:
        x = probes(self.domain, _SECTIONS)
        return _NEGATIVE_ROUNDING * float(np.abs(self._table(x, x)).max())

    def _sections(self, ends: Array, starts: Array, x: Array) -> Array:
        return np.hstack([self.table(x, ends), self.table(starts, x).T])

    @cached_property
    def mesh(self) -> Mesh:
        if self._declared.degree == 0:
            return self._declared
        axis = self.domain
        mesh = self._line_mesh(axis) if isinstance(axis, Axis) else self._box_mesh()
        # A narrow band of edges can pass between the nodes of a coarse grid.
        levels = _LINE_START_LEVELS if isinstance(axis, Axis) else _BOX_START_LEVELS
        for level, grid in islice(mesh.grids(), levels):
            if self.table(grid.points, grid.points).any(axis=1).all():
                return replace(mesh, level=level)
        return mesh

    def _line_mesh(self, axis: Axis) -> Mesh:
        scan = probes(axis, _SCAN_POINTS)
        starts, ends = (scan[index] for index in _pivots(self.table(scan, scan)))
        # Shifted copies of the sections through a small block make its jumps appear often enough.
        shifts = _SECTION_SHIFT * axis.length * np.array([[0], [math.e], [-math.pi]])
        ends, starts = (np.append(scan[-_SECTIONS:], each + shifts) for each in (ends, starts))
        through = partial(self._sections, ends, starts)
        mesh = self._declared | find_mesh(through, axis, min_columns=_JUMP_SECTIONS)
        cuts = graded_breakpoints(
            lambda x: through(x).sum(axis=1), axis, mesh.breakpoints[0], start=_GRADING_START
        )
        return mesh | Mesh.of(axis, cuts)

    def _box_mesh(self) -> Mesh:
        few, others = probes(self.domain, _JUMP_SECTIONS), probes(self.domain, _FLOW_PROBES)
        mesh = self._declared | find_mesh(
            partial(self._sections, few, few), self.domain, _JUMP_SECTIONS
        )

        def two_steps(i: int, t: Array) -> Array:
            # The flow through each point, which is what the nodes have to integrate.
            x = sections(self.domain, i, t, 2)
            into, out = self.table(others, x).T, self.table(x, others)
            mix = np.cos(np.outer(np.arange(len(others)) ** 1.5, range(_FLOW_MIXTURES)))
            onward = out @ mix * reciprocal(out.sum(axis=1, keepdims=True))
            return ((into @ mix)[:, :, None] * onward[:, None]).reshape(len(t), -1)

        if self.domain.dimension > 2:  # an axis has too few nodes to share between panels
            return mesh
        axes = enumerate(self.domain.factors)
        return replace(mesh, hints=tuple(best_cuts(partial(two_steps, i), a) for i, a in axes))


def _pivots(table: Array) -> tuple[list[int], list[int]]:
    """Return some rows and columns that differ most, and so cross the table's small features."""
    mix = np.cos(np.arange(len(table)))
    kinds = [np.unique((t * mix).sum(axis=1), return_index=True)[1] for t in (table, table.T)]
    if (
        max(map(len, kinds)) <= len(table) // 2
    ):  # a step function: take each distinct row and column
        return list(kinds[0]), list(kinds[1])
    rows, columns, floor = [], [], _PIVOT_TOLERANCE * np.abs(table).max()
    for _ in range(_MAX_PIVOTS):
        i, j = divmod(int(np.abs(table).argmax()), len(table))
        if abs(table[i, j]) <= floor:
            break
        rows.append(i)
        columns.append(j)
        table = table - np.outer(table[:, j], table[i] / table[i, j])
    return rows, columns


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

    left: Functions
    right: Functions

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
