"""Functions of two points: formulas, tables and finite series."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spaces.breakpoints import best_cuts, find_mesh, graded_breakpoints, sections
from ..spaces.callables import tabulated, vectorized
from ..spaces.domains import Array, Axis, Domain, describe, flatten, is_missing, probes
from ..spaces.function_sets import Functions
from ..spaces.functions import in_chunks
from ..spaces.l2 import reciprocal
from ..spaces.mesh import Mesh
from ..spaces.partitions import Partition
from ..spaces.piecewise import partition_mesh


class BivariateFunction:
    """A function of two points of one domain, which broadcasts like NumPy's."""

    domain: Domain

    @property
    def mesh(self) -> Mesh:
        raise NotImplementedError

    def at_pairs(self, x: Array, y: Array) -> Array:
        """Return the values at (x[k], y[k])."""
        raise NotImplementedError

    def table(self, x: Array, y: Array) -> Array:
        """Return the values at (x[i], y[j])."""
        raise NotImplementedError

    def row_integrals(self, x: Array) -> Array | None:
        """Return the integrals over y, if they are known without quadrature."""
        return None

    @cached_property
    def is_symmetric(self) -> bool:
        x = probes(self.domain, 400)
        if self.domain.dimension == 1:  # a small block may lie between the probes
            x = self.mesh.witnesses()[:2500]
        return is_symmetric(self.table(x, x))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Evaluate at points x and y, whose shapes are broadcast against each other."""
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
                lambda k: self.at_pairs(starts[k], ends[k]), np.arange(len(starts)), 8
            )
        return values[()]


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the different points, and the place of each given point among them."""
    return np.unique(points, return_inverse=True, axis=None if points.ndim == 1 else 0)


def is_symmetric(matrix: Array, tolerance: float = 1e-11) -> bool:
    """Say whether a matrix equals its transpose, in its small entries too: they set slow rates."""
    sizes = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    rounding = 2e-15 * sizes + 1e-200 * sizes.max()
    for start in range(0, len(matrix), 128):
        rows = slice(start, start + 128)
        upper, lower = matrix[rows, start:], matrix[start:, rows].T
        allowed = tolerance * np.abs(upper) + np.minimum.outer(rounding[rows], rounding[start:])
        if np.any(np.abs(upper - lower) > allowed):
            return False
    return True


def check_weights(values: Array, x: Array, y: Array) -> Array:
    """Refuse a weight that is negative or not finite, and say where it is."""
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
    """A user's weight function. Where it is rough at fixed x or y is found, for panels to end."""

    def __init__(self, w: Any, domain: Domain, breakpoints: Any) -> None:
        self.domain = domain
        self._call, self._table = vectorized(w, domain, arguments=2), tabulated(w, domain)
        self._declared = Mesh.of(domain, breakpoints, None if callable(w) else 0)

    def at_pairs(self, x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._checked(self._call(x, y), x, y)

    def table(self, x: Array, y: Array) -> Array:
        values, rows = np.empty((len(x), len(y))), max(16, 2**16 // max(len(y), 1))
        for start in range(0, len(x) if len(y) else 0, rows):
            part = x[start : start + rows]
            with np.errstate(all="ignore"):
                values[start : start + rows] = self._checked(self._table(part, y), part, y)
        return values

    def _checked(self, values: Array, x: Array, y: Array) -> Array:
        if np.isrealobj(values) and values.size and values.min() < 0:
            # A formula that touches zero can dip below it by rounding.
            values = np.where((values < 0) & (values > -self._rounding), 0, values)
        return check_weights(values, x, y)

    @cached_property
    def _rounding(self) -> float:
        x = probes(self.domain, 32)
        return 1e-14 * float(np.abs(self._table(x, x)).max())

    def _sections(self, ends: Array, starts: Array, x: Array) -> Array:
        return np.hstack([self.table(x, ends), self.table(starts, x).T])

    @cached_property
    def mesh(self) -> Mesh:
        if self._declared.degree == 0:
            return self._declared
        axis = self.domain
        mesh = self._line_mesh(axis) if isinstance(axis, Axis) else self._box_mesh()
        # A narrow band of edges can pass between the nodes of a coarse grid.
        for level, grid in islice(mesh.grids(), 5 if isinstance(axis, Axis) else 3):
            if self.table(grid.points, grid.points).any(axis=1).all():
                return replace(mesh, level=level)
        return mesh

    def _line_mesh(self, axis: Axis) -> Mesh:
        scan = probes(axis, 512)
        starts, ends = (scan[index] for index in _pivots(self.table(scan, scan)))
        # A jump along a symmetric curve shows in one row and one column, so ask for three
        # witnesses. A small block gets them from copies of the sections through it.
        shifts = 1e-6 * axis.length * np.array([[0], [math.e], [-math.pi]])
        ends, starts = (np.append(scan[-32:], each + shifts) for each in (ends, starts))
        through = partial(self._sections, ends, starts)
        mesh = self._declared | find_mesh(through, axis, min_columns=3)
        cuts = graded_breakpoints(
            lambda x: through(x).sum(axis=1), axis, mesh.breakpoints[0], start=3
        )
        return mesh | Mesh.of(axis, cuts)

    def _box_mesh(self) -> Mesh:
        few, others = probes(self.domain, 3), probes(self.domain, 96)
        mesh = self._declared | find_mesh(partial(self._sections, few, few), self.domain, 3)

        def two_steps(i: int, t: Array) -> Array:
            # The flow through each point, which is what the nodes have to integrate.
            x = sections(self.domain, i, t, 2)
            into, out = self.table(others, x).T, self.table(x, others)
            mix = np.cos(np.outer(np.arange(len(others)) ** 1.5, range(6)))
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
    if max(map(len, kinds)) <= len(table) // 2:  # a step function: one of every kind
        return list(kinds[0]), list(kinds[1])
    rows, columns, floor = [], [], 1e-9 * table.max()
    for _ in range(8):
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
        return replace(Mesh.of(self.domain, self.nodes), level=1, tolerance=1e-3)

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
        return (self.left.mesh | self.right.mesh).curved()

    def at_pairs(self, x: Array, y: Array) -> Array:
        # A mesh grid repeats its points, and densities can be dear to evaluate.
        (x, i), (y, j) = distinct(x), distinct(y)
        return np.einsum("ml,ml->m", self.left.evaluate(x)[i], self.right.evaluate(y)[j]).real

    def table(self, x: Array, y: Array) -> Array:
        return (self.left.evaluate(x) @ self.right.evaluate(y).T).real

    def __repr__(self) -> str:
        return f"<series of rank {len(self.left)} on {self.domain!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class Clipped(BivariateFunction):
    """The positive part of a surface, or of its symmetric part, divided by `scale`."""

    surface: BivariateFunction
    symmetric: bool
    scale: float = 1.0

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.surface.domain

    @cached_property
    def mesh(self) -> Mesh:
        mesh = self.surface.mesh
        return replace(mesh, tolerance=max(mesh.tolerance, 1e-4))  # clipping leaves kinks

    def _finish(self, values: Array) -> Array:
        # The floor keeps every row a density, also where rounding swamps the weights.
        return np.maximum(values / self.scale, 1e-200)

    def at_pairs(self, x: Array, y: Array) -> Array:
        values = self.surface.at_pairs(x, y)
        return self._finish(
            (values + self.surface.at_pairs(y, x)) / 2 if self.symmetric else values
        )

    def table(self, x: Array, y: Array) -> Array:
        values = self.surface.table(x, y)
        return self._finish((values + self.surface.table(y, x).T) / 2 if self.symmetric else values)
