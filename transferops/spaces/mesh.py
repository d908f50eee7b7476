"""The breakpoints of an integrand, and the refinement of grids until a result converges."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, warn
from ..runtime.caching import cached_property
from .domains import Array, Axis, Domain, same_domain
from .partitions import Cells, Lattice, Partition
from .points import lie_in, probes
from .quadrature import Grid

T = TypeVar("T")

# A user's breakpoints: a list of numbers, or on a box one list for each axis.
Breakpoints = ArrayLike | Sequence[ArrayLike]

# The levels of refinement on a line: panels, nodes per panel, and the maximum number of nodes if
# there are many breakpoints. The order grows too, so that a short panel which is never split still
# contributes to the error estimate.
_LINE_LEVELS = [
    (4, 12, 256),
    (8, 14, 512),
    (16, 16, 1024),
    (28, 18, 2048),
    (52, 20, 3072),
    (96, 21, 4096),
    (160, 22, 6144),
]
# With curves, each edge of a panel is expensive, and Galerkin's method needs fewer nodes.
_CURVED_LEVELS = [
    (1, 18, 256),
    (2, 21, 512),
    (5, 22, 1024),
    (12, 23, 1536),
    (30, 24, 2048),
    (70, 25, 3072),
    (140, 26, 4096),
]
# The last level is expensive. It is tried only if the latest change is at most this fraction of
# the change before it, for which the second number stands in if there was none.
_FAST_DECAY, _ASSUMED_CHANGE = 1e-2, 1e-3
# The levels on a box: the total number of nodes. Too few for more panels, so the order grows.
_BOX_LEVELS = [12**2, 18**2, 26**2, 36**2, 48**2, 60**2, 72**2, 84**2]
# The relative change at which refinement stops. A box has fewer nodes per axis than a line.
_LINE_TOLERANCE, _BOX_TOLERANCE = 1e-10, 1e-8
_MAX_CUTS_WITH_HINTS = 3  # an axis with more breakpoints has no nodes to spare for further panels
_MERGE_DISTANCE = 1e-12  # relative to the axis; closer breakpoints differ only by rounding
COMPARISON_PROBES = 257  # points at which two functions are compared; a cheap test, not a proof
# Each step along a curve makes a kink one derivative smoother, so after some steps it is harmless.
_GENERATIONS = 12
_MOST_CARRIED, _MOST_CARRIED_ONCE = 100, 1000  # in all generations; in the first one
_CURVE_ROUNDING = 1e-13  # integrals along curves are this accurate, whatever their change
_CAUTION = 1.5  # the changes of a failed refinement are irregular, and may be small by chance
_SLOWEST_DECAY = 0.9  # the changes of a failed refinement are summed with at most this ratio


class Curves(Protocol):
    """The curves in the plane along which a kernel on a line is not smooth."""

    def carry(self, points: Array) -> Array:
        """Return where the image of a function is rough, if the function is rough at the points."""

    def section_edges(self, x: Array) -> Array:
        """Return panel edges between which the kernel's sections through the points are smooth."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """What a quadrature must know about a function.

    Attributes
    ----------
    breakpoints
        For each axis, the sorted interior points where a panel has to end.
    degree
        The polynomial degree between breakpoints, if it is a polynomial there.
    level
        The first level of refinement that is worth trying.
    partition
        Boxes that do not form a tensor grid. If given, their midpoints are the only grid.
    tolerance
        A change too small to matter, for a function that is itself only an estimate.
    hints
        On a box, for each axis, cuts that only speed up refinement. A user's rule ignores them.
    curves
        On a line, the kernels whose curves carry each breakpoint to further ones.
    unresolved
        The relative error that a pole can cause in the parts that are too short for any panel.
    """

    domain: Domain
    breakpoints: tuple[Array, ...]
    degree: int | None = None
    level: int = 0
    partition: Partition | None = None
    tolerance: float = 0.0
    hints: tuple[Array, ...] = ()
    curves: tuple[Curves, ...] = ()
    unresolved: float = 0.0

    @classmethod
    def of(cls, domain: Domain, breakpoints: Breakpoints = (), degree: int | None = None) -> Mesh:
        """Build a mesh from one list of breakpoints for each axis, or a plain list on a line."""
        try:
            lists = [breakpoints] if domain.dimension == 1 else list(cast(Iterable, breakpoints))
            per_axis = [np.ravel(np.asarray(each, dtype=float)) for each in lists]
        except (TypeError, ValueError):
            raise InputError(
                "breakpoints must be a list of numbers, or on a box one list for each axis, "
                f"not {breakpoints!r}."
            ) from None
        per_axis = per_axis or [np.empty(0)] * domain.dimension
        if len(per_axis) != domain.dimension:
            raise InputError(f"On {domain!r}, breakpoints needs one list for each axis.")
        cleaned = []
        for axis, given in zip(domain.factors, per_axis):
            cuts = axis.wrap(given)
            if not np.all(lie_in(axis, cuts)):
                raise InputError(f"The breakpoints {cuts.tolist()} must lie in {axis!r}.")
            cleaned.append(_distinct(axis, cuts))
        return cls(domain, tuple(cleaned), degree)

    def __or__(self, other: Mesh) -> Mesh:
        if other is self:
            return self
        domain = same_domain(self.domain, other.domain)
        cuts = zip(domain.factors, self.breakpoints, other.breakpoints)
        degrees = (self.degree, other.degree)
        return type(self)(
            domain,
            tuple(_distinct(axis, np.concatenate([a, b])) for axis, a, b in cuts),
            None if None in degrees else max(self.degree or 0, other.degree or 0),
            max(self.level, other.level),
            self.partition or other.partition,
            max(self.tolerance, other.tolerance),
            self.hints or other.hints,
            tuple(dict.fromkeys(self.curves + other.curves)),
            max(self.unresolved, other.unresolved),
        )

    @cached_property
    def carried(self) -> tuple[Array, ...]:
        """The breakpoints, with those to which the curves carry them."""
        if not self.curves:
            return self.breakpoints
        return (carry_along(self.curves, self.domain.factors[0], self.breakpoints[0]),)

    def covers(self, points: Array) -> Array:
        """Return for each point whether the function is defined there."""
        unbounded = self.partition is not None and self.partition.reaches_outside
        return lie_in(self.domain, points) | unbounded

    def without_degree(self) -> Mesh:
        """Return the mesh without a positive degree, which products and quotients do not keep."""
        return replace(self, degree=None) if self.degree else self

    def cells(self, count: int) -> list[Cells]:
        """Cut each axis at its breakpoints, and into `count` cells at least."""
        return [Cells.cut(*pair, count) for pair in zip(self.domain.factors, self.carried)]

    def boxes(self, count: int) -> Partition:
        """Return the boxes that those `cells` form."""
        cells = self.cells(count)
        return cells[0] if len(cells) == 1 else Lattice(tuple(cells))

    def _hinted(self) -> Mesh:
        pairs = zip(self.breakpoints, self.hints)
        wanted = [hints if len(cuts) <= _MAX_CUTS_WITH_HINTS else () for cuts, hints in pairs]
        return self | Mesh.of(self.domain, wanted)

    def comparison_points(self) -> Array:
        """Return points for comparing functions. On a line, every panel contains one."""
        points = probes(self.domain, COMPARISON_PROBES)
        if self.partition is not None and self.domain.dimension == 1:
            points = np.append(points, self.partition.centers)
        return points if self.domain.dimension > 1 else np.append(points, self.panel_points())

    def panel_points(self) -> Array:
        """Return one point between any two breakpoints of a line."""
        return self.cells(1)[0].spread(np.array([np.pi / 7]))

    def grids(self, least: int = 1) -> Iterator[tuple[int, Grid]]:
        """Yield successively finer grids of at least `least` nodes, with their levels."""
        d = self.domain.dimension
        if self.partition is not None:
            yield 0, Grid.midpoints(self.partition)
            return
        boxes = math.prod(len(cuts) + 1 for cuts in self.breakpoints)
        limits.check_nodes(max(boxes, least))
        if self.degree == 0:
            yield 0, Grid.gauss(self.cells(1), [math.ceil((least / boxes) ** (1 / d))] * d)
            return
        last = 0
        for level in range(self.level, len(_LINE_LEVELS if d == 1 else _BOX_LEVELS)):
            if d == 1:
                count, order, budget = (_CURVED_LEVELS if self.curves else _LINE_LEVELS)[level]
                panels = self.cells(count)
                orders = [int(np.clip(budget // len(panels[0]), 1, order))]
            else:
                panels = self._hinted().cells(1)
                orders = [
                    max(1, int(_BOX_LEVELS[level] ** (1 / d) + 0.5) // len(p)) for p in panels
                ]
            size = math.prod(len(p) * order for p, order in zip(panels, orders))
            if size > last and size >= least:
                last = size
                limits.check_nodes(size)
                yield level, Grid.gauss(panels, orders)
        if not last:
            raise InputError(
                f"{least} values are more than refinement can compute. Pass a dictionary."
            )


def union(meshes: Iterable[Mesh]) -> Mesh:
    """Return the common refinement of several meshes."""
    return reduce(Mesh.__or__, {id(mesh): mesh for mesh in meshes}.values())


def carry_along(curves: Sequence[Curves], axis: Axis, seeds: Array) -> Array:
    """Return the seeds inside the axis, with some generations of their images under the curves."""
    known, new = _distinct(axis, seeds), seeds
    for generation in range(_GENERATIONS):
        found = _distinct(axis, np.concatenate([each.carry(new) for each in curves]))
        new = found[~is_among(found, known, axis)]
        room = _MOST_CARRIED if generation else _MOST_CARRIED_ONCE
        if not len(new) or len(known) + len(new) > len(seeds) + room:
            break
        known = np.union1d(known, new)
    return known


def is_among(points: Array, known: Array, axis: Axis) -> Array:
    """Say for each point whether it differs from one of the sorted others only by rounding."""
    close = _MERGE_DISTANCE * axis.length
    return np.searchsorted(known, points - close) < np.searchsorted(known, points + close, "right")


def _distinct(axis: Axis, cuts: Array) -> Array:
    close = _MERGE_DISTANCE * axis.length
    cuts = np.sort(cuts[(cuts > axis.a + close) & (cuts < axis.b - close)])
    return cuts[np.diff(cuts, prepend=-np.inf) > close]


@dataclass(frozen=True, eq=False)
class Refined(Generic[T]):
    """A result on the last grid that was tried, with an estimate of its error."""

    value: T
    grid: Grid
    error: float
    converged: bool
    mesh: Mesh

    def checked(self, what: str) -> T:
        """Return the result, with a warning if it did not converge."""
        if not self.converged:
            warn(
                f"{what} did not converge: with {len(self.grid)} quadrature nodes the error "
                f"estimate is {self.error:.1e}. The usual causes are a very narrow peak, a pole, "
                "values that are noisy, or in several dimensions a jump or kink along a curve. "
                "Jumps and kinks at fixed x or y can be declared with breakpoints=."
            )
        return self.value


def relative_change(new: Array, old: Array) -> float:
    """Return the largest difference, relative to the largest entry."""
    return float(np.abs(new - old).max() / max(np.abs(new).max(), np.finfo(float).tiny))


def refine(
    mesh: Mesh,
    compute: Callable[[Grid], T],
    change: Callable[[Any, Any], float] = relative_change,
    least: int = 1,
) -> Refined[T]:
    """Compute on finer and finer grids until the result no longer changes.

    The last change estimates the error of the grid before, so for a smooth integrand it is far
    above the true error. Where convergence is slow and uneven, the last two changes count.
    """
    on_line = mesh.domain.dimension == 1
    tolerance = max(mesh.tolerance, _LINE_TOLERANCE if on_line else _BOX_TOLERANCE)
    levels: list[int] = []
    changes: list[float] = []
    previous = None
    for level, grid in mesh.grids(least):
        if on_line and level == len(_LINE_LEVELS) - 1 and changes:
            earlier = changes[-2] if len(changes) > 1 else _ASSUMED_CHANGE
            if changes[-1] > _FAST_DECAY * earlier:
                break
        value = compute(grid)
        if levels:
            changes.append(change(value, previous))
            if changes[-1] <= tolerance:
                error = max(changes[-1], _CURVE_ROUNDING if mesh.curves else 0)
                return Refined(value, grid, error, True, replace(mesh, level=levels[-1]))
        levels.append(level)
        previous, last = value, grid
    if mesh.degree == 0 or mesh.partition is not None:
        return Refined(value, last, float(np.finfo(float).eps), True, mesh)
    error = max(changes[-2:], default=math.inf)
    if len(changes) > 1:  # if they fall slowly, all the changes still to come add up to more
        decay = min((changes[-1] / changes[0]) ** (1 / (len(changes) - 1)), _SLOWEST_DECAY)
        error *= _CAUTION / (1 - decay)
    error = max(error, mesh.unresolved)
    return Refined(value, last, error, False, replace(mesh, level=levels[-3:][0]))
