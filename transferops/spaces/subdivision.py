"""Adaptive quadrature of many functions on a line at once, from their values alone.

A cell on which a function is not a polynomial to rounding is divided. How, depends on what a closer
look finds there: the cell is cut at a jump, a kink or a pole, halved if the function is only steep,
and graded if the trouble lies at one of its ends.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from .domains import Array, Axis
from .quadrature import gauss_rule

# Takes the numbers of c functions and points of shape (c, m). Returns shape (c, m) or (c, m, v).
Integrand = Callable[[Array, Array], Array]

ORDER = 24  # Gauss nodes in a cell
TOLERANCE = 1e-14  # a cell's error, relative to the integral of the function's modulus
_ROUNDING, _UNDERFLOW = 5e-14, 1e-290  # errors up to these, relative and absolute, are noise
_END_WEIGHT = 0.1  # of a mismatch at the end of a cell; only what lies beyond the last node is lost
# Over so many degrees, the coefficients of a rough function fall by less than this factor.
_EARLIER, _DECAY_MARGIN = 10, 20
_LOPSIDED = 8  # the misfit at a singular end is about `ORDER` times that at the other
_MOST_ROUNDS = 60  # more than halving needs to reach the spacing of floating-point numbers
_MOST_CELLS = 600  # rough cells of one function at a time; with more, its values are noise

# In units of the spacing of floating-point numbers on the axis:
_INSET = 4  # the ends of a cell are sampled this far inside, on the right side of a jump
_SHORTEST_TIP = 16  # its samples must still differ from the anchor
_NARROWEST = 1024  # such a cell is taken as it is

# Each zoom narrows the search eight times. That divides the second differences by 64 if the
# function is smooth, and by at most 16 at a kink.
_ZOOM = np.linspace(0, 1, 17)
_SMOOTH_DECAY = 40
_SMALLEST_BEND, _NOISE_MARGIN = 1e-12, 100  # relative to the values, and to the given noise
_FIRST_ZOOMS = 4  # after these, a rough point is told from a steep part, and from a rough end

# Grading towards an end. The last part is too close to a pole to be sampled, and is extrapolated.
_GRADING = np.array([1, 1 / 3, 1 / 256])
_TIP, _TIP_OF_CELL = 2.0**-30, 2.0**-18  # its length is at most these shares of axis and cell
# Towards a singular end, the differences of values at halved distances have a ratio in this range.
_POWER_LAW = 0.55, 100
_LARGEST_EXPONENT = 0.99  # of a pole r^-a that counts as integrable
_SIGNIFICANT = 1e-6  # a pole with a smaller share of the integral in its tip may be rounding


@dataclass(frozen=True, eq=False)
class Segments:
    """Cells of several functions, whose numbers are `owners`.

    Nodes are spread evenly in a cell, or evenly in the logarithm of the distance from its
    anchor. The anchor is NaN if there is none.
    """

    owners: Array
    lower: Array
    upper: Array
    anchors: Array

    @classmethod
    def between(cls, edges: Array) -> Segments:
        """Return the cells between the sorted edges in each row, for one function in each row."""
        owners, place = np.nonzero(np.diff(edges) > 0)
        lower, upper = edges[owners, place], edges[owners, place + 1]
        return cls(owners, lower, upper, np.full(len(owners), np.nan))

    @classmethod
    def join(cls, parts: list[Segments]) -> Segments:
        """Return all the cells of several collections."""
        empty = cls.between(np.empty((0, 2)))
        lists = ([getattr(part, f.name) for part in (empty, *parts)] for f in fields(cls))
        return cls(*map(np.concatenate, lists))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, index: Array | slice) -> Segments:
        return Segments(*(each[index] for each in vars(self).values()))

    def spread(self, t: Array) -> tuple[Array, Array]:
        """Map points of [0, 1] into each cell. Return them, and the derivative of the map."""
        slopes = (self.upper - self.lower)[:, None]
        points = self.lower[:, None] + slopes * t
        graded = np.flatnonzero(~np.isnan(self.anchors))
        if len(graded):
            anchors = self.anchors[graded, None]
            first = self.lower[graded, None] - anchors
            rates = np.log1p(slopes[graded] / first)
            distances = first * np.exp(rates * t)
            slopes = np.repeat(slopes, len(t), axis=1)
            points[graded], slopes[graded] = anchors + distances, rates * distances
        return points, slopes

    def split(self, at: Array) -> list[Segments]:
        """Return the parts below and above one point of each cell."""
        return [
            Segments(self.owners, self.lower, at, self.anchors),
            Segments(self.owners, at, self.upper, self.anchors),
        ]


@dataclass(frozen=True, eq=False)
class Samples:
    """Finished cells. Row i holds the nodes, weights and values of cell i."""

    cells: Segments
    points: Array
    weights: Array
    values: Array


@cache
def _error_functionals(order: int) -> Array:
    """Map the values at both ends and the nodes to six numbers.

    These are the last two Legendre coefficients, the misfit at the ends, and two coefficients of
    lower degree.
    """
    nodes, weights = gauss_rule(order)
    legendre = legvander(2 * nodes - 1, order - 1) * weights[:, None] * (2 * np.arange(order) + 1)
    at_ends, earlier = legendre @ legvander([-1, 1], order - 1).T, legendre[:, -_EARLIER:][:, :2]
    functionals = np.zeros((order + 2, 6))
    functionals[1:-1] = np.hstack([legendre[:, -2:], at_ends, earlier])
    functionals[0, 2] = functionals[-1, 3] = -1
    return functionals * [1, 1, _END_WEIGHT, _END_WEIGHT, 1, 1]


def _times(values: Array, factors: Array) -> Array:
    return values * (factors if values.ndim == 2 else factors[..., None])


def largest(values: Array, kept_axes: int = 1) -> Array:
    """Return the largest modulus along the last axes. NaN counts as infinite."""
    sizes = np.abs(values)
    if sizes.ndim > kept_axes:
        sizes = sizes.max(axis=tuple(range(kept_axes, sizes.ndim)))
    sizes[np.isnan(sizes)] = np.inf
    return sizes


class Subdivision:
    """Divides cells until each function is resolved. Iterating gives the finished `Samples`.

    A cell may have an error of `tolerance` times its function's integral, or of `noise`.
    `is_cut` says that the functions are expected to be rough only at the ends of the given cells.
    Then nothing is searched for, and Legendre coefficients that fall quickly are trusted to go on
    falling, which saves values of expensive functions.

    The attributes are complete once the iteration has ended.

    Attributes
    ----------
    cut : list of Segments
        Cells whose upper end is a jump, a kink or a pole that was found.
    halved : list of Segments
        Cells in which a smooth function was too steep.
    graded : list of Segments
        Cells with a singularity at one end, which is given as their anchor.
    totals : ndarray
        The integral of each function's modulus.
    diverges : ndarray of bool
        Whether each function has a pole that is not integrable.
    is_noisy : bool
        Whether any function is rough everywhere.
    """

    def __init__(
        self,
        f: Integrand,
        axis: Axis,
        cells: Segments,
        tolerance: Array | float = TOLERANCE,
        order: int = ORDER,
        is_cut: bool = False,
        noise: Array | float = _UNDERFLOW,
    ) -> None:
        self._is_cut = is_cut
        self.f, self.axis, self._cells, self._order = f, axis, cells, order
        self._spacing = float(np.spacing(max(abs(axis.a), abs(axis.b))))
        self.totals = np.zeros(cells.owners.max(initial=0) + 1)
        self._masses = self.totals.copy()  # the part of the totals in finished cells
        self._tolerance = np.broadcast_to(tolerance, len(self.totals))
        self._noise = np.broadcast_to(np.maximum(noise, _UNDERFLOW), len(self.totals))
        self.cut: list[Segments] = []
        self.halved: list[Segments] = []
        self.graded: list[Segments] = []
        self.diverges, self.is_noisy = np.zeros(len(self.totals), bool), False

    def run(self) -> Subdivision:
        """Divide the cells for the sake of the attributes alone."""
        for _ in self:
            pass
        return self

    def __iter__(self) -> Iterator[Samples]:
        cells = self._cells
        for remaining in reversed(range(_MOST_ROUNDS)):
            with np.errstate(all="ignore"):
                finished, cells, misfits = self._sample(cells, is_last=not remaining)
            yield finished
            if not len(cells):
                return
            with np.errstate(all="ignore"):
                places = _rough_ends(cells, misfits) if self._is_cut else self._locate(cells)
                cells, tips = self._divide(cells, places)
            yield from tips

    def _sample(self, cells: Segments, is_last: bool) -> tuple[Samples, Segments, Array]:
        """Return the samples of the smooth cells, the rough cells, and the misfit at their ends."""
        nodes, weights = gauss_rule(self._order)
        points, slopes = cells.spread(np.concatenate([[0], nodes, [1]]))
        widths = cells.upper - cells.lower
        inset = np.minimum(_INSET * self._spacing, widths * nodes[0])
        points[:, 0], points[:, -1] = cells.lower + inset, cells.upper - inset
        values = self.f(cells.owners, points)
        scaled = _times(values, slopes)
        tests = np.abs(np.tensordot(scaled, _error_functionals(self._order), (1, 0)))
        errors = tests[..., :4].max(axis=-1)
        if self._is_cut:
            errors *= np.fmin(1, _DECAY_MARGIN * errors / tests[..., 4:].max(axis=-1)) ** 2
        errors = largest(errors)
        masses = np.nan_to_num(largest(scaled, 2)[:, 1:-1] @ weights, posinf=0)
        self.totals = self._masses + np.bincount(cells.owners, masses, len(self._masses))
        allowed = np.maximum(self._tolerance * self.totals, self._noise)[cells.owners]
        rough = errors > np.maximum(allowed, _ROUNDING * masses)
        # The rounding of a point changes the value by as much as the slope there allows.
        variations = largest(values[rough] - values[rough, 1:2])
        rough[rough] = ~(errors[rough] < _INSET * self._spacing * variations) | np.isinf(variations)
        narrow = widths <= _NARROWEST * self._spacing
        if narrow.any():  # its nodes may be rounded onto a pole
            rough, values = rough & ~narrow, values.copy()
            values[narrow] = np.nan_to_num(values[narrow], posinf=0, neginf=0)
        hopeless = (np.bincount(cells.owners, rough) > _MOST_CELLS)[cells.owners] | is_last
        self.is_noisy |= bool(np.any(rough & hopeless))
        smooth = ~rough | hopeless
        self._masses += np.bincount(cells.owners, masses * smooth, len(self._masses))
        kept = np.flatnonzero(smooth)
        weights = (slopes[kept] if slopes.shape[1] == 1 else slopes[kept, 1:-1]) * weights
        finished = Samples(cells[kept], points[kept, 1:-1], weights, values[kept, 1:-1])
        return finished, cells[~smooth], largest(np.moveaxis(tests[~smooth, ..., 2:4], -1, 1), 2)

    def _divide(self, cells: Segments, places: Array) -> tuple[Segments, list[Samples]]:
        """Return the parts of cells that are rough at these places, and the samples of tips."""
        steep, at_end = np.isnan(places), (places == cells.lower) | (places == cells.upper)
        inner = ~steep & ~at_end
        parts, tips = [], []
        if steep.any():
            self.halved.append(cells[steep])
            parts += cells[steep].split(cells[steep].spread(np.array([0.5]))[0][:, 0])
        if inner.any():
            parts += cells[inner].split(places[inner])
            self.cut.append(parts[-2])
        if at_end.any():
            ends = cells[at_end]
            self.graded.append(Segments(ends.owners, ends.lower, ends.upper, places[at_end]))
            pieces, tip = self._grade(self.graded[-1])
            parts, tips = parts + pieces, [tip]
        return Segments.join(parts), tips

    def _locate(self, cells: Segments) -> Array:
        """Zoom in on the largest second difference. Return its place, or NaN if it is smooth."""
        inset = _INSET * self._spacing
        view = Segments(cells.owners, cells.lower + inset, cells.upper - inset, cells.anchors)
        places, active = np.full(len(cells), np.nan), np.arange(len(cells))
        previous = np.zeros(len(cells))
        for zoom in range(1, _MOST_ROUNDS):
            points = view.spread(_ZOOM)[0]
            values = self.f(view.owners, points)
            if not np.isnan(view.anchors).all():  # the derivative of the map is the distance
                values = _times(values, np.nan_to_num(points - view.anchors[:, None], nan=1))
            bends = largest(values[:, :-2] - 2 * values[:, 1:-1] + values[:, 2:], 2)
            i, k = np.arange(len(points)), bends.argmax(axis=1)
            view = Segments(view.owners, points[i, k], points[i, k + 2], view.anchors)
            done = (bends[i, k] * _SMOOTH_DECAY <= previous) & np.isfinite(previous)
            if zoom == 1:  # noise looks like a jump at any scale
                noise = _NOISE_MARGIN * self._noise[cells.owners] / self.axis.length
                done |= bends[i, k] < np.maximum(_SMALLEST_BEND * largest(values), noise)
            elif zoom == _FIRST_ZOOMS:
                width = view.upper - view.lower
                for end in (cells.lower[active], cells.upper[active]):
                    near = ~done & (np.abs(points[i, k + 1] - end) < width + inset)
                    places[active[near]] = end[near]
                    done |= near
            elif zoom > _FIRST_ZOOMS:
                places[active] = points[i, k + 1]
                done |= view.upper - view.lower <= self._spacing
            if done.all():
                break
            view, active, previous = view[~done], active[~done], bends[i, k][~done]
        return places

    def _grade(self, cells: Segments) -> tuple[list[Segments], Samples]:
        """Cut cells geometrically towards their anchors, and integrate the tips."""
        anchors, reach = cells.anchors, cells.lower + cells.upper - 2 * cells.anchors
        length = np.minimum(_TIP * self.axis.length, _TIP_OF_CELL * np.abs(reach))
        # With a power of two, the distances from the anchor are exact.
        tip = np.copysign(
            2 ** np.ceil(np.log2(np.maximum(length, _SHORTEST_TIP * self._spacing))), reach
        )
        edges = anchors[:, None] + np.column_stack([np.outer(reach, _GRADING), tip])
        edges[:, 0] = np.where(reach > 0, cells.upper, cells.lower)
        edges.sort(axis=1)
        pieces = [Segments(cells.owners, a, b, anchors) for a, b in zip(edges.T, edges.T[1:])]
        linear = np.full(len(cells), np.nan)
        tips = Segments(
            cells.owners, anchors + np.minimum(tip, 0), anchors + np.maximum(tip, 0), linear
        )
        values = self.f(cells.owners, anchors[:, None] + np.outer(tip, [1, 1 / 2, 1 / 4]))
        mean, exponents = _mean_of_tip(values)
        mean[~np.isfinite(mean)] = 0  # another pole lies exactly on a sample
        first, second = largest(np.diff(values, axis=1), 2).T
        # A tip that follows no power law is smooth or holds a jump, and becomes a cell like others.
        singular = (second > _POWER_LAW[0] * first) & (second < _POWER_LAW[1] * first)
        rise = largest((values[:, 1] - values[:, 0]) * (exponents == _LARGEST_EXPONENT))
        too_steep = singular & (rise * abs(tip) > _SIGNIFICANT * self.totals[cells.owners])
        self.diverges[cells.owners[too_steep]] = True
        poles = np.maximum(exponents, 0) if exponents.ndim == 1 else 0
        centroids = anchors + tip * (1 - poles) / (2 - poles)
        columns = (each[singular, None] for each in (centroids, np.abs(tip), mean))
        return [*pieces, tips[~singular]], Samples(tips[singular], *columns)


def _rough_ends(cells: Segments, misfits: Array) -> Array:
    """Return the end of each cell at which a polynomial fits much worse, or NaN."""
    lower, upper = misfits.T
    return np.select(
        [lower > _LOPSIDED * upper, upper > _LOPSIDED * lower], [cells.lower, cells.upper], np.nan
    )


def _mean_of_tip(values: Array) -> tuple[Array, Array]:
    """Fit b + c r^-a to the values at r = 1, 1/2 and 1/4. Return its mean on [0, 1], and a.

    A logarithm is the limit a = 0, and a straight line the case a = -1.
    """
    first, second = values[:, 1] - values[:, 0], values[:, 2] - values[:, 1]
    ratios = np.where(first == 0, 1 / 2, np.abs(second / first))
    exponents = np.clip(np.nan_to_num(np.log2(ratios)), -2, _LARGEST_EXPONENT)
    factors = np.where(exponents, exponents / np.expm1(np.log(2) * exponents), 1 / np.log(2))
    return values[:, 0] + first * factors / (1 - exponents), exponents
