"""Where an integrand is rough, and the refinement of grids until an answer settles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np

from .. import limits
from ..errors import InputError, warn
from .domains import Array, Axis, Domain, probes, same_domain
from .partitions import Cells, Partition
from .quadrature import Grid

T = TypeVar("T")

# On a line: panels, nodes per panel, and the most nodes that many breakpoints may bring. The order
# changes too, so that a short panel which is never split still takes part in the comparison.
_LINE = [(4, 12, 256), (8, 14, 512), (16, 16, 1024), (28, 18, 2048), (52, 20, 3072), (96, 21, 4096)]
# One more level is so dear that it is tried only when the changes are falling fast.
_LINE += [(160, 22, 6144)]
# In more dimensions: nodes in all. They are too dear for panels, so the order grows.
_BOX = [12**2, 18**2, 26**2, 36**2, 48**2, 60**2, 72**2, 84**2]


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
        Boxes that no tensor grid can follow. They then are the grid.
    tolerance
        A change too small to matter, for a function that is itself only an estimate.
    hints
        On a box, for each axis, cuts that only speed up refinement. A user's rule ignores them.
    """

    domain: Domain
    breakpoints: tuple[Array, ...]
    degree: int | None = None
    level: int = 0
    partition: Partition | None = None
    tolerance: float = 0.0
    hints: tuple[Array, ...] = ()

    @classmethod
    def of(cls, domain: Domain, breakpoints: Any = (), degree: int | None = None) -> Mesh:
        """Build a mesh from a user's breakpoints: a list, or on a box one list per axis."""
        per_axis = [breakpoints] if domain.dimension == 1 else list(breakpoints)
        per_axis = per_axis or [()] * domain.dimension
        if len(per_axis) != domain.dimension:
            raise InputError(f"On {domain!r}, breakpoints needs one list for each axis.")
        cleaned = []
        for axis, given in zip(domain.factors, per_axis):
            cuts = axis.wrap(np.ravel(np.asarray(given, dtype=float)))
            if not np.all(axis.contains(cuts)):
                raise InputError(f"The breakpoints {cuts.tolist()} must lie in {axis!r}.")
            cleaned.append(_distinct(axis, cuts))
        return cls(domain, tuple(cleaned), degree)

    def __or__(self, other: Mesh) -> Mesh:
        if other is self:
            return self
        domain = same_domain(self.domain, other.domain)
        cuts = zip(domain.factors, self.breakpoints, other.breakpoints)
        degrees = (self.degree, other.degree)
        return Mesh(
            domain,
            tuple(_distinct(axis, np.concatenate([a, b])) for axis, a, b in cuts),
            None if None in degrees else max(self.degree or 0, other.degree or 0),
            max(self.level, other.level),
            self.partition or other.partition,
            max(self.tolerance, other.tolerance),
            self.hints or other.hints,
        )

    def curved(self) -> Mesh:
        """Forget a positive degree, which products and quotients do not keep."""
        return replace(self, degree=None) if self.degree else self

    def cells(self, count: int) -> list[Cells]:
        """Cut each axis at its breakpoints, and into `count` cells at least."""
        return [Cells.cut(*pair, count) for pair in zip(self.domain.factors, self.breakpoints)]

    def _hinted(self) -> Mesh:
        pairs = zip(self.breakpoints, self.hints)
        wanted = [hints if len(cuts) < 4 else () for cuts, hints in pairs]
        return self | Mesh.of(self.domain, wanted)

    def witnesses(self) -> Array:
        """Return points at which to tell functions apart: on a line, also between breakpoints."""
        points = probes(self.domain, 257)
        if self.domain.dimension > 1:
            return points
        return np.append(points, self.cells(1)[0].spread(np.array([np.pi / 7])))

    def grids(self, least: int = 1) -> Iterator[tuple[int, Grid]]:
        """Yield ever finer grids of `least` nodes or more, with their levels."""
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
        for level in range(self.level, len(_LINE if d == 1 else _BOX)):
            if d == 1:
                count, order, budget = _LINE[level]
                panels = self.cells(count)
                orders = [int(np.clip(budget // len(panels[0]), 1, order))]
            else:
                panels = self._hinted().cells(1)
                orders = [max(1, int(_BOX[level] ** (1 / d) + 0.5) // len(p)) for p in panels]
            size = math.prod(len(p) * order for p, order in zip(panels, orders))
            if size > last and size >= least:
                last = size
                limits.check_nodes(size)
                yield level, Grid.gauss(panels, orders)
        if not last:
            raise InputError(f"{least} values are more than refinement gives. Pass a dictionary.")


def union(meshes: Iterable[Mesh]) -> Mesh:
    """Return the mesh that serves all of these."""
    return reduce(Mesh.__or__, {id(mesh): mesh for mesh in meshes}.values())


def _distinct(axis: Axis, cuts: Array) -> Array:
    close = 1e-12 * axis.length
    cuts = np.sort(cuts[(cuts > axis.a + close) & (cuts < axis.b - close)])
    return cuts[np.diff(cuts, prepend=-np.inf) > close]


@dataclass(frozen=True, eq=False)
class Refined(Generic[T]):
    """An answer on the last grid that was tried, and how far it may be off."""

    value: T
    grid: Grid
    error: float
    converged: bool
    mesh: Mesh

    def checked(self, what: str) -> T:
        """Return the answer, with a warning if it did not converge."""
        if not self.converged:
            warn(
                f"{what} did not converge: with {len(self.grid)} quadrature nodes the error "
                f"estimate is {self.error:.1e}. The usual causes are a very narrow peak, a pole, "
                "or a jump or kink along a curve such as the diagonal, which panels cannot follow. "
                "Rough places at fixed x or y can be named with breakpoints=."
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
    """Compute on finer and finer grids until the answer no longer changes.

    The last change estimates the error of the grid before, so for a smooth integrand it is far
    above the true error. Where convergence is slow and uneven, the last two changes count.
    """
    tolerance = max(mesh.tolerance, 1e-10 if mesh.domain.dimension == 1 else 1e-8)
    levels: list[int] = []
    changes: list[float] = []
    previous = None
    for level, grid in mesh.grids(least):
        dear = mesh.domain.dimension == 1 and level == len(_LINE) - 1
        if dear and changes and changes[-1] > 1e-2 * (changes[-2] if changes[1:] else 1e-3):
            break
        value = compute(grid)
        if levels:
            changes.append(change(value, previous))
            if changes[-1] <= tolerance:
                return Refined(value, grid, changes[-1], True, replace(mesh, level=levels[-1]))
        levels.append(level)
        previous, last = value, grid
    if mesh.degree == 0 or mesh.partition is not None:
        return Refined(value, last, float(np.finfo(float).eps), True, mesh)
    error = max(changes[-2:], default=math.inf)
    return Refined(value, last, error, False, replace(mesh, level=levels[-3:][0]))
