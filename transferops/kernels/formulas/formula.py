"""A user's function of two points."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np

from ...errors import InputError
from ...runtime.caching import cached_property, with_latest
from ...spaces.callables import as_callable, tabulated, vectorized
from ...spaces.domains import Array, Axis, Domain
from ...spaces.functions import FunctionLike
from ...spaces.mesh import Breakpoints, Mesh
from ...spaces.points import describe, probes
from ...spaces.quadrature import Grid
from ..bivariate import MAX_SYMMETRY_POINTS, BivariateFunction, check_weights, is_symmetric
from .curves import KernelCurves
from .search import box_mesh, line_mesh

_TABLE_ENTRIES, _MIN_TABLE_ROWS = 2**16, 16  # a formula's temporary arrays then fit in the cache
_NEGATIVE_ROUNDING = 1e-14  # negative weights up to this share of the largest count as zero
_TRIAL_POINTS = 32  # they give the type and the size of the values
_SCAN_POINTS = 512  # per side of the first table; narrower features may be missed
_LINE_START_LEVELS, _BOX_START_LEVELS = 5, 3  # the inexpensive grids that refinement may start on
_CACHED_MATRICES = 4  # of a kernel with curves; enough for the levels of most refinements
# Relative to the axis: the distances from the diagonal at which a thin band is tested for symmetry,
# and the one at which the limit is taken where a formula gives 0 / 0.
_BAND_DISTANCES, _LIMIT_DISTANCE = np.pi * np.logspace(-8, -3, 11), 1e-8
_BAND_TOLERANCE = 1e-6  # so near a pole, values have lost digits to the rounding of x - y


class Formula(BivariateFunction):
    """A user's function, whose jumps, kinks, peaks and poles are detected.

    Unless it is `signed`, it is a weight, and a negative value is an error. `declared` holds what
    is known without a search.
    """

    def __init__(
        self, w: FunctionLike, domain: Domain, breakpoints: Breakpoints = (), signed: bool = False
    ) -> None:
        self.domain, self._signed, w = domain, signed, as_callable(w, domain, arguments=2)
        self._call, self._table = vectorized(w, domain, arguments=2), tabulated(w, domain)
        self.declared = Mesh.of(domain, breakpoints, None if callable(w) else 0)
        self._matrices: dict[bytes, Array] = {}

    def at_pairs(self, x: Array, y: Array) -> Array:
        return self._finite(self._at_pairs(x, y), x, y)

    def table(self, x: Array, y: Array) -> Array:
        return self._finite(self._whole_table(x, y), x, y)

    def broadcast(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        return self._at_pairs(x.ravel(), y.ravel()).reshape(x.shape)

    def _at_pairs(self, x: Array, y: Array) -> Array:
        if not len(x):
            return np.empty(0, self._trial.dtype)
        with np.errstate(all="ignore"):
            return self._not_negative(self._call(x, y), x, y)

    def _whole_table(self, x: Array, y: Array) -> Array:
        values = np.empty((len(x), len(y)), self._trial.dtype)
        rows = max(_MIN_TABLE_ROWS, _TABLE_ENTRIES // max(len(y), 1))
        for start in range(0, len(x) if len(y) else 0, rows):
            part = x[start : start + rows]
            with np.errstate(all="ignore"):
                values[start : start + rows] = self._not_negative(self._table(part, y), part, y)
        return values

    @cached_property
    def _trial(self) -> Array:
        with np.errstate(all="ignore"):
            values = self._table(*np.split(probes(self.domain, 2 * _TRIAL_POINTS), 2))
        return values.astype(np.result_type(values, float))

    @property
    def _rounding(self) -> float:
        return _NEGATIVE_ROUNDING * float(np.abs(self._trial).max())

    def _not_negative(self, values: Array, x: Array, y: Array) -> Array:
        if self._signed or (np.isrealobj(values) and not np.any(values < 0)):
            return values
        # A formula that touches zero can dip below it by rounding.
        values = np.where((values < 0) & (values > -self._rounding), 0, values)
        check_weights(np.where(values.real < 0, values, 0), x, y)
        return values

    def _finite(self, values: Array, x: Array, y: Array) -> Array:
        """Fill in the limits on the diagonal, and refuse other values that are not numbers.

        On a line, a pole may give an infinite value.
        """
        if np.isfinite(values).all():
            return values
        if isinstance(self.domain, Axis):
            undefined = np.nonzero(
                np.isnan(values) & (x == y if values.ndim == 1 else x[:, None] == y)
            )
            values[undefined] = self._limits(x[undefined[0]])
            _refuse(np.isnan(values), "NaN", x, y)
        else:
            _refuse(~np.isfinite(values), "NaN or infinite", x, y)
        return values

    def _limits(self, x: Array) -> Array:
        """Return the mean of the values just below and just above the diagonal of a line."""
        axis = self.domain.factors[0]
        step = np.minimum(_LIMIT_DISTANCE * axis.length, np.minimum(x - axis.a, axis.b - x))
        return (self._at_pairs(x, x - step) + self._at_pairs(x, x + step)) / 2

    @cached_property
    def _has_odd_diagonal(self) -> bool:
        """Whether the values at y = x, which no integral sees, differ from those beside them."""
        x = probes(self.domain, _TRIAL_POINTS)
        return isinstance(self.domain, Axis) and not np.allclose(
            self.at_pairs(x, x), self._limits(x), rtol=_BAND_TOLERANCE, atol=self._rounding
        )

    @cached_property
    def _scan(self) -> tuple[Array, Array]:
        """Points of a line, one of them between any two declared breakpoints, and their table."""
        x = np.append(probes(self.domain, _SCAN_POINTS), self.declared.panel_points())
        x = x[:MAX_SYMMETRY_POINTS]
        table = self.table(x, x)
        if (infinite := np.isinf(table)).any():
            _refuse(infinite & (x[:, None] != x), "infinite", x, x)
            table[infinite] = 0
        return x, table

    @cached_property
    def is_symmetric(self) -> bool:
        axis = self.domain
        if not isinstance(axis, Axis):
            return super().is_symmetric
        x, table = self._scan
        x = x[:_TRIAL_POINTS, None]
        y = np.minimum(x + _BAND_DISTANCES * axis.length, axis.b)
        forth, back = self.broadcast(x, y), self.broadcast(y, x)
        return is_symmetric(table) and np.allclose(forth, back, _BAND_TOLERANCE, self._rounding)

    @cached_property
    def mesh(self) -> Mesh:
        if self.declared.degree == 0:
            self._plain_matrix(next(self.declared.grids())[1])  # checks the number
            return self.declared
        if isinstance(self.domain, Axis):
            mesh = line_mesh(self.broadcast, self.declared, *self._scan, self.is_symmetric)
            levels = 0 if mesh.curves else _LINE_START_LEVELS
            vars(self).pop("_scan", None)  # it is large, and no longer needed
        else:
            mesh, levels = box_mesh(self.table, self.declared), _BOX_START_LEVELS
        # A narrow band of edges can pass between the nodes of a coarse grid.
        for level, grid in islice(mesh.grids(), levels):
            if self.table(grid.points, grid.points).any(axis=1).all():
                return replace(mesh, level=level)
        return mesh

    @property
    def _curves(self) -> KernelCurves | None:
        return next((each for each in self.mesh.curves if isinstance(each, KernelCurves)), None)

    def row_integrals(self, x: Array) -> Array | None:
        return self._curves.rows.integrals(x) if self._curves else None

    def _plain_matrix(self, grid: Grid) -> Array:
        values = super().matrix(grid)
        if self._has_odd_diagonal:
            np.fill_diagonal(values, self._limits(grid.points) * grid.weights)
        if not np.isfinite(values).all():
            _refuse(~np.isfinite(values), "infinite", grid.points, grid.points)
        return values

    def matrix(self, grid: Grid) -> Array:
        if not self._curves or not grid.is_gauss:
            return self._plain_matrix(grid)
        matrix = self._matrices.get(grid.key)
        if matrix is None:
            matrix = self._curves.matrix(grid, self.is_symmetric, not self._signed)
            self._matrices = with_latest(self._matrices, grid.key, matrix, _CACHED_MATRICES)
        return matrix.copy()


def _refuse(bad: Array, cause: str, x: Array, y: Array) -> None:
    """Raise an error that locates the first bad value of a table or of a list of pairs."""
    for place in np.argwhere(bad)[:1]:
        raise InputError(
            f"The formula is {cause} at x = {describe(x[place[0]])}, y = {describe(y[place[-1]])}. "
            "It must be finite, except at poles along curves, which need an interval or a circle "
            "and Gauss-Legendre quadrature."
        )
