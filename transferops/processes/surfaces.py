"""Functions of two points: formulas, tables and finite series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spaces.callables import vectorized
from ..spaces.domains import Array, Axis, Domain, describe, flatten, is_missing, probes
from ..spaces.functions import Functions, find_mesh, in_chunks
from ..spaces.mesh import Mesh
from ..spaces.partitions import Partition
from ..spaces.piecewise import partition_mesh


class Surface:
    """A function of two points of one domain, which broadcasts like NumPy's."""

    domain: Domain

    @property
    def _mesh(self) -> Mesh:
        raise NotImplementedError

    def _pairs(self, x: Array, y: Array) -> Array:
        """Return the values at (x[k], y[k])."""
        raise NotImplementedError

    def _matrix(self, x: Array, y: Array) -> Array:
        """Return the values at (x[i], y[j])."""

        def rows(part: Array) -> Array:
            each, every = np.repeat(part, len(y), axis=0), np.concatenate([y] * len(part))
            return self._pairs(each, every).reshape(len(part), len(y))

        return in_chunks(rows, x, 4 * len(y)) if len(x) else np.empty((0, len(y)))

    def _row_integrals(self, x: Array) -> Array | None:
        """Return the integrals over y, if they are known without quadrature."""
        return None

    @cached_property
    def _symmetric(self) -> bool:
        x = probes(self.domain, 700)
        if self.domain.dimension == 1:  # a small block may lie between the probes
            x = np.concatenate([x, self._mesh.cells(1)[0].spread(np.array([np.pi / 7]))[:2000]])
        return is_symmetric(self._matrix(x, x))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Evaluate at points x and y, whose shapes are broadcast against each other."""
        (first, x_shape), (second, y_shape) = flatten(self.domain, x), flatten(self.domain, y)
        try:
            i, j = np.broadcast_arrays(
                np.arange(len(first)).reshape(x_shape), np.arange(len(second)).reshape(y_shape)
            )
        except ValueError:
            raise InputError(
                f"x and y have shapes {x_shape} and {y_shape}, which do not broadcast. "
                "For all combinations, pass x[:, None] and y."
            ) from None
        values = np.full(i.shape, np.nan)
        known = ~(is_missing(first)[i] | is_missing(second)[j])
        if i.size == len(first) * len(second) > 0 and known.all():
            return self._matrix(first, second)[i, j][()]
        if known.any():
            x, y = first[i[known]], second[j[known]]
            values[known] = in_chunks(lambda k: self._pairs(x[k], y[k]), np.arange(len(x)), 8)
        return values[()]


def is_symmetric(matrix: Array, tolerance: float = 1e-12) -> bool:
    """Say whether a matrix equals its conjugate transpose, relative to its largest entry."""
    return bool(np.abs(matrix - matrix.conj().T).max() <= tolerance * np.abs(matrix).max())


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


class Formula(Surface):
    """A user's weight function. Jumps at fixed x or y are found and become breakpoints."""

    def __init__(self, w: Any, domain: Domain, breakpoints: Any) -> None:
        self.domain = domain
        self._call = vectorized(w, domain, arguments=2)
        self._declared = Mesh.of(domain, breakpoints, None if callable(w) else 0)

    def _pairs(self, x: Array, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return check_weights(self._call(x, y), x, y)

    @cached_property
    def _mesh(self) -> Mesh:
        if self._declared.degree == 0:
            return self._declared
        others = probes(self.domain, 64 if self.domain.dimension == 1 else 3)

        def sections(x: Array) -> Array:
            return np.hstack([self._matrix(x, others), self._matrix(others, x).T])

        # A jump along a symmetric curve shows in one row and one column, so ask for three.
        return self._declared | find_mesh(sections, self.domain, witnesses=3)


@dataclass(frozen=True, eq=False, repr=False)
class Blocks(Surface):
    """A function that is constant on each pair of boxes."""

    partition: Partition
    values: Array

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.partition.domain

    @cached_property
    def _mesh(self) -> Mesh:
        return partition_mesh(self.partition)

    def _pairs(self, x: Array, y: Array) -> Array:
        return self.values[self.partition.locate(x), self.partition.locate(y)]

    def _matrix(self, x: Array, y: Array) -> Array:
        return self.values[np.ix_(self.partition.locate(x), self.partition.locate(y))]

    def _row_integrals(self, x: Array) -> Array:
        return (self.values @ self.partition.volumes)[self.partition.locate(x)]

    @cached_property
    def _symmetric(self) -> bool:
        return is_symmetric(self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Bilinear(Surface):
    """A table on a line, interpolated linearly in x and in y. The nodes include both ends."""

    domain: Axis
    nodes: Array
    values: Array

    @cached_property
    def _mesh(self) -> Mesh:
        return replace(Mesh.of(self.domain, self.nodes), level=1, tolerance=1e-3)

    def _place(self, x: Array) -> tuple[Array, Array]:
        i = np.searchsorted(self.nodes[1:-1], x, side="right")
        return i, np.clip((x - self.nodes[i]) / (self.nodes[i + 1] - self.nodes[i]), 0, 1)

    def _pairs(self, x: Array, y: Array) -> Array:
        (i, s), (j, t) = self._place(x), self._place(y)
        low, high = ((1 - t) * self.values[k, j] + t * self.values[k, j + 1] for k in (i, i + 1))
        return (1 - s) * low + s * high

    def _matrix(self, x: Array, y: Array) -> Array:
        (i, s), (j, t) = self._place(x), self._place(y)
        rows = (1 - s)[:, None] * self.values[i] + s[:, None] * self.values[i + 1]
        return (1 - t) * rows[:, j] + t * rows[:, j + 1]

    def _row_integrals(self, x: Array) -> Array:
        return np.interp(x, self.nodes, np.trapezoid(self.values, self.nodes))

    @cached_property
    def _symmetric(self) -> bool:
        return is_symmetric(self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Series(Surface):
    """The real part of ``sum_l left[l](x) * right[l](y)``."""

    left: Functions
    right: Functions

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.left.domain

    @cached_property
    def _mesh(self) -> Mesh:
        return (self.left._mesh | self.right._mesh).curved()

    def _pairs(self, x: Array, y: Array) -> Array:
        # A mesh grid repeats its points, and densities can be dear to evaluate.
        (x, i), (y, j) = (np.unique(each, return_inverse=True, axis=0) for each in (x, y))
        return np.einsum("ml,ml->m", self.left._evaluate(x)[i], self.right._evaluate(y)[j]).real

    def _matrix(self, x: Array, y: Array) -> Array:
        return (self.left._evaluate(x) @ self.right._evaluate(y).T).real

    def __repr__(self) -> str:
        return f"<series of rank {len(self.left)} on {self.domain!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class Clipped(Surface):
    """The positive part of a surface, or of its symmetric part, divided by `scale`."""

    surface: Surface
    symmetric: bool
    scale: float = 1.0

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.surface.domain

    @cached_property
    def _mesh(self) -> Mesh:
        mesh = self.surface._mesh
        return replace(mesh, tolerance=max(mesh.tolerance, 1e-4))  # clipping leaves kinks

    def _finish(self, values: Array) -> Array:
        # The floor keeps every row a density, also where rounding swamps the weights.
        return np.maximum(values / self.scale, 1e-200)

    def _pairs(self, x: Array, y: Array) -> Array:
        values = self.surface._pairs(x, y)
        return self._finish((values + self.surface._pairs(y, x)) / 2 if self.symmetric else values)

    def _matrix(self, x: Array, y: Array) -> Array:
        values = self.surface._matrix(x, y)
        return self._finish(
            (values + self.surface._matrix(y, x).T) / 2 if self.symmetric else values
        )
