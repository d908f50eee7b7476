"""Integrals of a kernel k(x, y) over y, split wherever k(x, .) is not smooth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...errors import InputError
from ...spaces.breakpoints import scan_edges, singular_points, steep_parts
from ...spaces.domains import Array, Axis
from ...spaces.functions import in_chunks
from ...spaces.partitions import Cells
from ...spaces.points import describe
from ...spaces.quadrature import Grid, gauss_rule
from ...spaces.subdivision import ORDER, Samples, Segments, Subdivision

_NOISE = 3e-14  # the error that a cell may have, relative to the integrals nearby
_SPARE_NODES = 8  # a cell has so many nodes more than a panel, for the kernel's own variation
_POINTS_PER_CELL = 8  # chunks are sized as if a cell had so few; larger chunks need fewer rounds


@dataclass(frozen=True, eq=False)
class Sections:
    """The functions k(x, .) of a kernel on a line.

    Attributes
    ----------
    values
        The kernel, on arrays that broadcast. It may be infinite at a pole.
    breakpoints
        Where all the functions may be rough.
    scan
        The number of cells from which a search starts, which must be enough to see thin features.
    rounding
        The relative error of the kernel's values, with a margin.
    offsets
        Distances from y = x at which the cells are cut from the start. Besides 0, these are the
        flanks of a ridge along the diagonal, which need not be found again for each x.
    tolerance
        The relative error that integrals over x may have. It is above the rounding of those over y.
    sizes
        Some x, and the logarithms of the integrals of |k(x, .)|. Near a zero of these integrals, a
        formula's values are often differences that have only the absolute accuracy of those nearby.
    """

    values: Callable[[Array, Array], Array]
    axis: Axis
    breakpoints: Array
    scan: int
    rounding: float
    offsets: tuple[float, ...] = (0.0,)
    tolerance: float = 1e-13
    sizes: tuple[Array, Array] | None = None

    def search(self, x: Array, edges: Array | None = None, order: int = ORDER) -> Subdivision:
        """Prepare the subdivision of the cells between the edges, for each x.

        The cells are also cut at y = x, where most kernels have their thinnest feature.
        """
        edges = scan_edges(self.axis, self.breakpoints, self.scan) if edges is None else edges
        edges = np.sort(np.column_stack([np.tile(edges, (len(x), 1)), self.beside(x)]))
        cells = Segments.between(edges)
        noise = _NOISE * np.exp(np.interp(x, *self.sizes)) if self.sizes else 0

        def f(i: Array, y: Array) -> Array:
            return self.values(x[i, None], y)

        return Subdivision(f, self.axis, cells, order=order, noise=noise, rounding=self.rounding)

    def beside(self, x: Array) -> Array:
        """Return one row of points for each x, at the `offsets` from it."""
        return np.clip(self.axis.wrap(np.add.outer(x, self.offsets)), self.axis.a, self.axis.b)

    def samples(self, x: Array, search: Subdivision) -> Iterator[Samples]:
        """Run a search, and refuse values that are not finite."""
        for part in search:
            if not np.isfinite(part.values).all():
                i, j = np.argwhere(~np.isfinite(part.values))[0]
                points = f"{describe(x[part.cells.owners[i]])} and {describe(part.points[i, j])}"
                raise InputError(
                    f"The formula is {part.values[i, j]} between the points {points}. "
                    "It must be finite, except on single curves."
                )
            yield part

    def integrals(self, x: Array, factors: Callable[[Array], Array] | None = None) -> Array:
        """Return the integral of k(x, .) for each x, or those of its products with smooth factors.

        The factors run along a first axis of their values, and the last axis of the result.
        """

        def compute(x: Array) -> Array:
            owners, sums = [], []
            for part in self.samples(x, self.search(x)):
                masses = part.values * part.weights
                owners.append(part.cells.owners)
                sums.append((masses * factors(part.points) if factors else masses).sum(axis=-1).T)
            terms = np.concatenate(sums)
            totals = np.zeros((len(x), *terms.shape[1:]), terms.dtype)
            np.add.at(totals, np.concatenate(owners), terms)
            return totals

        cells = self.scan + len(self.breakpoints)
        return in_chunks(compute, x, cells * _POINTS_PER_CELL) if len(x) else np.empty(0)

    def weights(self, x: Array, grid: Grid) -> Array:
        """Return the integrals of k(x, .) times the Lagrange polynomial of each node.

        This is product integration: the row for x integrates k(x, .) f from the values of f at the
        nodes, however rough k is.
        """
        panels, order = grid.panels[0], grid.orders[0]
        edges = Cells.cut(self.axis, panels.edges[1:-1], self.scan).edges

        def compute(x: Array) -> Array:
            search = self.search(x, edges, max(ORDER, order + _SPARE_NODES))
            parts = [_moments(part, panels, order) for part in self.samples(x, search)]
            places, moments = (np.concatenate(each, axis=-1) for each in zip(*parts))
            totals = np.zeros((order, len(x) * len(panels)), moments.dtype)
            for total, terms in zip(totals, moments):
                np.add.at(total, places, terms)
            return (totals.T @ _to_lagrange(order)).reshape(len(x), len(grid))

        return in_chunks(compute, x, len(edges) * _POINTS_PER_CELL)

    def rough_points(self, x: Array, steep: bool = False) -> Array:
        """Return where any of the functions jumps or kinks, and if asked where it is `steep`."""
        if not len(x):
            return np.empty(0)
        search = self.search(x).run()
        flanks = np.append(steep_parts(search, 2)[0], self.beside(x)) if steep else ()
        return np.append(singular_points(search)[0], flanks)


@cache
def _chebyshev(nodes: int, order: int) -> Array:
    """Return the first Chebyshev polynomials at the nodes of a Gauss rule."""
    return np.polynomial.chebyshev.chebvander(2 * gauss_rule(nodes)[0] - 1, order - 1)


@cache
def _to_lagrange(order: int) -> Array:
    """Map integrals against Chebyshev polynomials to those against Lagrange polynomials."""
    return np.linalg.inv(_chebyshev(order, order))


def _moments(part: Samples, panels: Cells, order: int) -> tuple[Array, Array]:
    """Return the place of each cell in a table of rows and panels, and its Chebyshev moments."""
    masses = part.values * part.weights
    used = np.flatnonzero(masses.any(axis=1))
    cells, masses, points = part.cells[used], masses[used], part.points[used]
    panel = panels.locate((cells.lower + cells.upper) / 2)
    lower, upper = (ends[panel] for ends in panels.corners)
    moments = np.empty((order, len(cells)), masses.dtype)
    # Most cells are whole panels, and have the same nodes in a panel's own coordinate.
    whole = (cells.lower == lower) & (cells.upper == upper) & np.isnan(cells.anchors)
    moments[:, whole] = (masses[whole] @ _chebyshev(masses.shape[1], order)).T
    rest, ones = np.flatnonzero(~whole), np.ones(masses.shape[1])
    t = (points[rest] - lower[rest, None]) * (4 / (upper - lower))[rest, None] - 2
    current = masses[rest]
    previous = current * t / 2
    for row in moments:
        row[rest] = current @ ones
        previous, current = current, t * current - previous
    return cells.owners * len(panels) + panel, moments
