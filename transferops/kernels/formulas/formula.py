"""A user's function of two points."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from ...errors import InputError
from ...spaces.callables import as_callable, tabulated, vectorized
from ...spaces.domains import Array, Axis, Domain, describe, probes
from ...spaces.functions import FunctionLike
from ...spaces.mesh import Breakpoints, Mesh
from ...spaces.quadrature import Grid
from ..bivariate import MAX_SYMMETRY_POINTS, BivariateFunction, check_weights, is_symmetric
from .curves import KernelCurves, is_gauss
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

    def _not_negative(self, values: Array, x: Array, y: Array) -> Array:
        if self._signed or (np.isrealobj(values) and not np.any(values < 0)):
            return values
        # A formula that touches zero can dip below it by rounding.
        rounding = _NEGATIVE_ROUNDING * np.abs(self._trial).max()
        values = np.where((values < 0) & (values > -rounding), 0, values)
        check_weights(np.where(values.real < 0, values, 0), x, y)
        return values

    def _finite(self, values: Array, x: Array, y: Array, poles: bool | None = None) -> Array:
        """Fill in the limits on the diagonal, and refuse other values that are not numbers."""
        if np.isfinite(values).all():
            return values
        bad = np.nonzero(~np.isfinite(values))
        starts, ends = x[bad[0]], y[bad[-1]]
        if isinstance(self.domain, Axis):
            step, axis = _LIMIT_DISTANCE * self.domain.length, self.domain
            sides = (np.clip(ends + s, axis.a, axis.b) for s in (-step, step))
            limits = sum(self._at_pairs(starts, side) for side in sides) / 2
            values[bad] = np.where(np.isnan(values[bad]) & (starts == ends), limits, values[bad])
        allowed = np.isinf(values[bad]) & (self._may_be_infinite(starts, ends, poles))
        for i in np.flatnonzero(~np.isfinite(values[bad]) & ~allowed):
            cause = "NaN" if np.isnan(values[bad][i]) else "infinite"
            raise InputError(
                f"The formula is {cause} ({values[bad][i]:.6g}) at x = {describe(starts[i])}, "
                f"y = {describe(ends[i])}. Only on a line may it have poles, along single curves."
            )
        return values

    def _may_be_infinite(self, x: Array, y: Array, poles: bool | None) -> Array | bool:
        if not isinstance(self.domain, Axis):
            return False
        return x == y if poles is False else True

    @cached_property
    def _scan(self) -> tuple[Array, Array]:
        """Points of a line, one of them between any two declared breakpoints, and their table."""
        x = np.append(probes(self.domain, _SCAN_POINTS), self.declared.panel_points())
        x = x[:MAX_SYMMETRY_POINTS]
        return x, np.nan_to_num(
            self._finite(self._whole_table(x, x), x, x, False), posinf=0, neginf=0
        )

    @cached_property
    def is_symmetric(self) -> bool:
        axis = self.domain
        if not isinstance(axis, Axis):
            return super().is_symmetric
        x, table = self._scan
        x = x[:_TRIAL_POINTS, None]
        y = np.minimum(x + _BAND_DISTANCES * axis.length, axis.b)
        forth, back = self.broadcast(x, y), self.broadcast(y, x)
        allowed = _NEGATIVE_ROUNDING * np.abs(table).max()
        return is_symmetric(table) and np.allclose(forth, back, _BAND_TOLERANCE, allowed)

    @cached_property
    def mesh(self) -> Mesh:
        if self.declared.degree == 0:
            self.table(*[probes(self.domain, 1)] * 2)
            return self.declared
        if isinstance(self.domain, Axis):
            mesh = line_mesh(self.broadcast, self.declared, *self._scan, self.is_symmetric)
            levels = 0 if mesh.curves else _LINE_START_LEVELS
            del self._scan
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

    def matrix(self, grid: Grid) -> Array:
        if not self._curves or not is_gauss(grid):
            values = super().matrix(grid)
            if not np.isfinite(values).all():
                raise InputError(
                    "The formula is infinite at some quadrature nodes. If it has a pole along a "
                    "curve, leave out quadrature=, or use Quadrature.gauss_legendre."
                )
            return values
        if grid.key not in self._matrices:
            if len(self._matrices) >= _CACHED_MATRICES:
                del self._matrices[next(iter(self._matrices))]
            self._matrices[grid.key] = self._curves.matrix(
                grid, self.is_symmetric, not self._signed
            )
        return self._matrices[grid.key].copy()
