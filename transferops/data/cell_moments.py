"""The fast way to the moments on a line, which never evaluates the dictionary on the data.

The line is cut into cells. One compiled pass adds, for each pair of cells, the powers of the two
local coordinates. On each cell a smooth dictionary is a polynomial to high accuracy, so its moments
follow by a change of basis. They are the exact moments of that piecewise polynomial, which keeps
the result a Galerkin projection.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.polynomial.polynomial import polyvander

from ..errors import InputError
from ..recordings.map_reduce import Statistic, Stretch
from ..recordings.pairs import Pairs
from ..recordings.statistics import thinned
from ..runtime.caching import cached_property
from ..runtime.pool import is_compiling
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.l2 import whiten
from ..spaces.partitions import Cells
from ..spaces.quadrature import gauss_rule
from ..spectral.galerkin import Moments

_MAX_ENTRIES = 2560**2  # 50 MB for each thread
_MAX_SHIFT = 512  # half a batch of the compiled loop; a longer lag shares too few points
_ORDERS_AND_CELLS = [(4, 64), (4, 128), (8, 64), (8, 128), (8, 256)]  # the least expensive first
_EXTRA_TEST_POINTS = 3  # a higher Gauss rule has nodes between and beyond those of interpolation
# The relative error allowed inside a cell, and at its edges, where interpolation is least accurate.
_MAX_ERROR, _MAX_EDGE_ERROR = 1e-6, 1e-5
# The errors that the polynomials may cause in the spectrum, and in the functions at samples.
_MAX_SPECTRAL_ERROR, _MAX_SAMPLE_ERROR = 1e-7, 1e-5
CHECK_SAMPLES = 512  # samples at which an expansion is checked, for peaks between its test points


def _aligned(*shape: int) -> Array:
    """Return zeros that begin on a cache line, so that no vector straddles two."""
    memory = np.zeros(np.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: np.prod(shape)].reshape(shape)


def _local_powers(cells: Cells, points: Array, count: int) -> tuple[Array, Array]:
    """Return each point's cell, and the powers of its coordinate in [-1, 1] there."""
    cell = cells.locate(points)
    local = 2 * (points - cells.edges[cell]) / cells.volumes[cell] - 1
    return cell, np.vander(local, count, increasing=True)


@dataclass(frozen=True, eq=False)
class CellMoments:
    """The sums of powers for each pair of cells, laid out as `add_cell_moments` describes."""

    cells: Cells
    joint: Array
    high: Array

    @classmethod
    def zeros(cls, cells: Cells, order: int) -> CellMoments:
        """Return empty sums of the powers below `order`, which is 1, 4 or 8."""
        n = len(cells)
        return cls(cells, _aligned(n, n, order, order), np.zeros((2, n, order)))

    @property
    def order(self) -> int:
        """The number of powers."""
        return self.joint.shape[-1]

    @cached_property
    def _guide(self) -> Array:
        from ..runtime.compiled import guide_table

        equal = self.cells.equal or len(self.cells) == 1
        return np.empty(0, np.uint16) if equal else guide_table(self.cells.edges)

    def add(self, pairs: Pairs) -> None:
        """Add more pairs to the sums."""
        if not is_compiling():
            return self._add_by_numpy(pairs)
        x, y = np.ascontiguousarray(pairs.x), np.ascontiguousarray(pairs.y)
        shift = pairs.shift
        if pairs.weights is not None or not 0 < shift <= min(_MAX_SHIFT, len(x)):
            self.high[...] += self._run(x, y, pairs.weights, 0)
            return
        # The second points are the first points, except at the two ends of the path.
        high = self._run(x, y, None, shift)
        self.high[...] += high[0]
        for end, sign in ((y[-shift:], 1), (x[:shift], -1)):
            cell, powers = _local_powers(self.cells, end, 2 * self.order)
            np.add.at(self.high[1], cell, sign * powers[:, self.order :])

    def _add_by_numpy(self, pairs: Pairs) -> None:
        order, weights = self.order, pairs.masses[:, None]
        (i, u), (j, v) = (_local_powers(self.cells, x, 2 * order) for x in (pairs.x, pairs.y))
        np.add.at(self.joint, (i, j), (weights * u)[:, :order, None] * v[:, None, :order])
        np.add.at(self.high[0], i, weights * u[:, order:])
        np.add.at(self.high[1], j, weights * v[:, order:])

    def _run(self, x: Array, y: Array, weights: Array | None, shift: int) -> Array:
        from ..runtime.compiled import add_cell_moments

        # Read-only views, so that memory maps need no second compilation.
        weights = np.empty(0) if weights is None else np.ascontiguousarray(weights)
        x, y, weights = x.view(), y.view(), weights.view()
        x.flags.writeable = y.flags.writeable = weights.flags.writeable = False
        high = _aligned(*self.high.shape)
        edges, sums = self.cells.edges, (self.joint.reshape(-1), high.reshape(-1))
        add_cell_moments(x, y, weights, edges, self._guide, self.order, shift, *sums)
        return high

    def __add__(self, other: CellMoments) -> CellMoments:
        return CellMoments(self.cells, self.joint + other.joint, self.high + other.high)

    @cached_property
    def powers(self) -> Array:
        """For x and for y, and for each cell, the sums of the first ``2 * order`` powers."""
        low = [self.joint[:, :, :, 0].sum(axis=1), self.joint[:, :, 0, :].sum(axis=0)]
        return np.concatenate([low, self.high], axis=-1)

    def truncated(self, order: int) -> CellMoments:
        """Return the smaller sums that a lower order would have given."""
        joint = self.joint[:, :, :order, :order].copy()
        return CellMoments(self.cells, joint, self.powers[:, :, order : 2 * order].copy())

    def moments(self, coefficients: Array) -> Moments:
        """Return the moments of polynomials with coefficients of shape (cell, power, function)."""
        flat = coefficients.reshape(-1, coefficients.shape[-1])
        exponents = np.add.outer(np.arange(self.order), np.arange(self.order))
        xx, yy = (
            flat.T @ (p[:, exponents] @ coefficients).reshape(flat.shape) for p in self.powers
        )
        xy = flat.T @ self.joint.transpose(0, 2, 1, 3).reshape(len(flat), -1) @ flat
        return Moments((xx + xx.T) / 2, xy, (yy + yy.T) / 2, self.powers[0, :, 0].sum())


@dataclass(frozen=True, eq=False)
class CellExpansion:
    """A dictionary as a polynomial on each cell, with its values and errors at test points."""

    cells: Cells
    coefficients: Array
    values: Array
    errors: Array
    scales: Array

    @classmethod
    def of(cls, functions: Family, cells: Cells, order: int) -> CellExpansion:
        """Interpolate at each cell's Gauss nodes, and test between and beyond them."""

        def sample(t: Array) -> tuple[Array, Array]:
            values = functions.evaluate(cells.spread(t)).reshape(len(cells), len(t), -1)
            return np.vander(2 * t - 1, order, increasing=True), values

        coefficients = np.linalg.solve(*sample(gauss_rule(order)[0]))
        powers, values = sample(gauss_rule(order + _EXTRA_TEST_POINTS)[0])
        return cls(cells, coefficients, values, powers @ coefficients - values, functions.scales)

    @property
    def order(self) -> int:
        """The number of powers."""
        return self.coefficients.shape[1]

    @property
    def error(self) -> float:
        """The largest error, relative to the size of the function."""
        return float(np.abs(self.errors / self.scales).max())

    def error_at(self, functions: Family, points: Array) -> float:
        """Return the largest relative error at other points, such as samples."""
        cell, powers = _local_powers(self.cells, points, self.order)
        found = np.einsum("mq,mqk->mk", powers, self.coefficients[cell])
        return float(np.abs((found - functions.evaluate(points)) / self.scales).max(initial=0))

    def effect(self, moments: Moments, powers: Array, n_pairs: float) -> float:
        """Estimate conservatively how much the errors change the spectrum.

        Whitening magnifies them where data is sparse or functions are nearly dependent. Within a
        cell they oscillate like Legendre polynomials of degree `order` and more, and so average out
        like noise, unless `powers` shows that the samples are concentrated, as rounded ones are.
        """
        sums = powers.sum(axis=0) / powers[:, :, 0].sum()
        t, top = np.linspace(-1, 1, 2 * self.order), 2 * self.order - 1
        legendre = np.linalg.solve(polyvander(t, top), legvander(t, top)[:, self.order :])
        legendre *= np.sqrt(2 * np.arange(self.order, top + 1) + 1)
        remainder = np.maximum(sums[:, 0] / n_pairs, ((sums @ legendre) ** 2).mean(axis=1))
        basis = whiten((moments.xx + moments.yy) / (2 * moments.weight), self.scales)
        size, error = (((a @ basis) ** 2).sum(-1).mean(-1) for a in (self.values, self.errors))
        return float(np.sqrt(remainder @ (size * error)))


@dataclass(frozen=True)
class CellSums(Statistic):
    """The `CellMoments` of some order."""

    cells: Cells
    order: int

    def zero(self) -> CellMoments:
        return CellMoments.zeros(self.cells, self.order)

    def add(self, total: CellMoments, stretch: Stretch) -> CellMoments:
        for pairs in stretch.paths:
            total.add(pairs)
        return total


@dataclass(frozen=True, eq=False)
class _Checkable:
    """The moments of an expansion, with each cell's power sums and some samples to check them."""

    moments: Moments
    powers: Array
    samples: list[Array]

    def __add__(self, other: _Checkable) -> _Checkable:
        moments, powers = self.moments + other.moments, self.powers + other.powers
        return _Checkable(moments, powers, self.samples + other.samples)


@dataclass(frozen=True, eq=False)
class _ExpansionSums(Statistic):
    """The moments of polynomials on cells, and one of every `stride` samples.

    They are far smaller than the cell moments, which so never leave their thread or worker.
    """

    cells: Cells
    coefficients: Array
    stride: int

    __eq__, __hash__ = object.__eq__, object.__hash__

    def zero(self) -> tuple[CellMoments, list[Array]]:
        return CellMoments.zeros(self.cells, self.coefficients.shape[1]), []

    def add(self, total: tuple[CellMoments, list[Array]], stretch: Stretch) -> Any:
        sums, samples = total
        for pairs in stretch.paths:
            sums.add(pairs)
            samples.append(thinned(pairs, self.stride).x)
        return total

    def packed(self, total: tuple[CellMoments, list[Array]]) -> _Checkable:
        sums, samples = total
        return _Checkable(sums.moments(self.coefficients), sums.powers, samples)


def moments_from_cells(
    functions: Family,
    by_blocks: bool,
    result: Callable[[Statistic], Any],
    n_pairs: int,
    effective_pairs: float,
) -> Moments | None:
    """Return the moments of the first expansion that proves accurate. Each takes one `result`."""
    stride = -(-n_pairs // CHECK_SAMPLES)
    for expansion in _expansions(functions):
        cells, coefficients = expansion.cells, expansion.coefficients
        found = result(_ExpansionSums(cells, coefficients, stride, by_blocks=by_blocks))
        whole = sum(found[1:], found[0]) if by_blocks else found
        if (
            expansion.effect(whole.moments, whole.powers, effective_pairs) < _MAX_SPECTRAL_ERROR
            and expansion.error_at(functions, np.concatenate(whole.samples)) < _MAX_SAMPLE_ERROR
        ):
            return Moments.stack([each.moments for each in found]) if by_blocks else whole.moments
    return None


def _expansions(functions: Family) -> Iterator[CellExpansion]:
    """Yield expansions that follow the dictionary closely, the least expensive first."""
    mesh = functions.mesh
    options = _ORDERS_AND_CELLS
    if mesh.degree is not None and mesh.degree < 8:
        options = [(4 if mesh.degree < 4 else 8, 1)]
    for order, count in options:
        cells = mesh.cells(count)[0]
        if (len(cells) * order) ** 2 <= _MAX_ENTRIES:
            expansion = CellExpansion.of(functions, cells, order)
            if expansion.error < _MAX_ERROR and _is_continuous(functions, expansion):
                yield expansion


def _is_continuous(functions: Family, expansion: CellExpansion) -> bool:
    """Check both ends of each cell. Rounded samples lie on jumps, and may fall to either side."""
    try:
        with np.errstate(all="ignore"):
            values = functions.evaluate(expansion.cells.edges)
    except InputError:  # not finite there, which matters only if a sample is
        return False
    ends = np.vander([-1.0, 1.0], expansion.order, increasing=True) @ expansion.coefficients
    errors = ends - np.stack([values[:-1], values[1:]], axis=1)
    return bool(np.abs(errors / expansion.scales).max() < _MAX_EDGE_ERROR)
