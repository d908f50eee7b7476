"""Partitions of a domain into boxes, and of a line into point masses and boxes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..runtime.caching import cached_property
from .domains import Array, Axis, Domain, product
from .points import columns, from_columns, tensor

_CEILING_SLACK = 1e-6  # keeps a rounding error from adding one more cell


class Partition:
    """Disjoint boxes, numbered from 0, that cover a domain."""

    domain: Domain
    reaches_outside = False  # whether some of the points in the boxes lie beyond the domain

    @property
    def corners(self) -> tuple[Array, Array]:
        """The lower and the upper corner of each box, as two lists of points."""
        raise NotImplementedError

    def locate(self, points: Array) -> Array:
        """Return the box of each point. A point outside the domain gets the nearest."""
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self.corners[0])

    @property
    def centers(self) -> Array:
        """The middle of each box."""
        lower, upper = self.corners
        return (lower + upper) / 2

    @property
    def volumes(self) -> Array:
        """The volume of each box."""
        lower, upper = self.corners
        return columns(upper - lower).prod(axis=0)

    def sample(self, boxes: Array, rng: np.random.Generator) -> Array:
        """Return a random point in each of these boxes."""
        lower, upper = self.corners
        # Stopping just short of the upper corner keeps rounding from crossing an edge.
        points = rng.random(boxes.shape + lower.shape[1:])
        points *= (np.nextafter(upper, lower) - lower)[boxes]
        points += lower[boxes]
        return points


@dataclass(frozen=True, eq=False)
class Cells(Partition):
    """The intervals [edges[i], edges[i + 1]) of one axis. If `equal`, lookup needs no search."""

    domain: Axis
    edges: Array
    equal: bool = False

    @classmethod
    def regular(cls, axis: Axis, count: int) -> Cells:
        """Cut an axis into equal cells."""
        return cls(axis, np.linspace(axis.a, axis.b, count + 1), equal=True)

    @classmethod
    def cut(cls, axis: Axis, breakpoints: Array, count: int = 1) -> Cells:
        """Cut an axis at the breakpoints, and further until no cell exceeds 1 / count of it."""
        if not len(breakpoints):
            return cls.regular(axis, count)
        ends = np.concatenate([[axis.a], breakpoints, [axis.b]])
        pieces = np.maximum(1, np.ceil(np.diff(ends) / axis.length * count - _CEILING_SLACK))
        position = np.concatenate([[0], np.cumsum(pieces)])
        return cls(axis, np.interp(np.arange(position[-1] + 1), position, ends))

    @property
    def corners(self) -> tuple[Array, Array]:
        return self.edges[:-1], self.edges[1:]

    def locate(self, points: Array) -> Array:
        if not self.equal:
            return np.searchsorted(self.edges[1:-1], points, side="right")
        position = (points - self.domain.a) * (len(self) / self.domain.length)
        return np.fmin(np.fmax(position, 0), len(self) - 1).astype(np.intp)

    def spread(self, reference: Array) -> Array:
        """Copy points of [0, 1] into every cell, cell by cell."""
        return (self.edges[:-1, None] + np.diff(self.edges)[:, None] * reference).ravel()


@dataclass(frozen=True, eq=False)
class Lattice(Partition):
    """The product of cells along several axes, the last running fastest."""

    axes: tuple[Cells, ...]

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return product([cells.domain for cells in self.axes])

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        return (
            tensor([cells.edges[:-1] for cells in self.axes]),
            tensor([cells.edges[1:] for cells in self.axes]),
        )

    def locate(self, points: Array) -> Array:
        index = [cells.locate(x) for cells, x in zip(self.axes, columns(points))]
        return np.ravel_multi_index(index, [len(cells) for cells in self.axes])


@dataclass(frozen=True, eq=False)
class Tree(Partition):
    """Boxes made by repeated bisection, as in a k-d tree.

    Cut i divides box ``parents[i]`` along ``axes[i]`` at ``positions[i]``. The lower part keeps
    its number and the upper part becomes box i + 1.
    """

    domain: Domain
    parents: Array
    axes: Array
    positions: Array

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        size = len(self.parents) + 1
        lower = np.tile([axis.a for axis in self.domain.factors], (size, 1))
        upper = np.tile([axis.b for axis in self.domain.factors], (size, 1))
        for child, (parent, axis, at) in enumerate(zip(self.parents, self.axes, self.positions), 1):
            lower[child], upper[child] = lower[parent], upper[parent]
            lower[child, axis] = upper[parent, axis] = at
        return from_columns(lower.T), from_columns(upper.T)

    @cached_property
    def _nodes(self) -> tuple[Array, Array, Array]:
        """The axis, position and two successors of each cut, and then of each box, which stays."""
        cuts = len(self.parents)
        following = np.repeat(np.arange(2 * cuts + 1), 2).reshape(-1, 2)
        entry = list(range(cuts, 2 * cuts + 1))  # the first node that a point of each box meets
        for cut, parent in reversed(list(enumerate(self.parents.tolist()))):
            following[cut], entry[parent] = (entry[parent], entry[cut + 1]), cut
        axes, positions = (np.pad(each, (0, cuts + 1)) for each in (self.axes, self.positions))
        return axes.astype(np.intp), positions, following

    def locate(self, points: Array) -> Array:
        from ..runtime.compiled_boxes import descend

        rows = np.require(columns(points).T, float, ["C", "W"])
        return descend(rows, *self._nodes) - len(self.parents)

    @property
    def order(self) -> list[int]:
        """The boxes from one end of the tree to the other, so that most follow a neighbour."""
        found = [0]
        for child, parent in enumerate(self.parents.tolist(), 1):
            found.insert(found.index(parent) + 1, child)
        return found

    def pruned(self, size: int) -> Tree:
        """Return the tree as it was when it had so many boxes."""
        kept = slice(size - 1)
        return Tree(self.domain, self.parents[kept], self.axes[kept], self.positions[kept])


@dataclass(frozen=True, eq=False)
class PointMasses(Partition):
    """Single values, followed by the `cells` for everything else if the signal has more.

    Each value has the volume 1. So a density is a probability at the values, and a density on the
    cells. With no cells, a point that is none of the values counts as the nearest one.

    Attributes
    ----------
    values : ndarray
        The sorted values.
    groups : ndarray of int
        The box of each value. Rare codes share boxes.
    """

    domain: Axis
    values: Array
    groups: Array
    cells: Cells | None = None

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.groups)

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        """The values in the order of their groups, and where each group begins."""
        order = np.argsort(self.groups, kind="stable")
        return self.values[order], np.cumsum(self._sizes) - self._sizes

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        members, firsts = self._members
        lower, upper = self.cells.corners if self.cells else ((), ())
        return np.append(members[firsts], lower), np.append(members[firsts], upper)

    @cached_property
    def centers(self) -> Array:
        centers = np.add(*self.corners) / 2
        # The middle of a cell must not be mistaken for a value that happens to lie there.
        on_value = np.isin(centers, self.values) & (self.corners[0] < self.corners[1])
        return np.where(on_value, np.nextafter(centers, np.inf), centers)

    @property
    def volumes(self) -> Array:
        return np.append(self._sizes * 1.0, self.cells.volumes if self.cells else ())

    def locate(self, points: Array) -> Array:
        nearest = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, points)
        if self.cells is None:
            return self.groups[nearest]
        elsewhere = len(self._sizes) + self.cells.locate(points)
        return np.where(self.values[nearest] == points, self.groups[nearest], elsewhere)

    def sample(self, boxes: Array, rng: np.random.Generator) -> Array:
        points = super().sample(boxes, rng)
        single = boxes < len(self._sizes)
        members, firsts = self._members
        points[single] = members[firsts[boxes[single]] + rng.integers(self._sizes[boxes[single]])]
        return points


class Labelling(Protocol):
    """Anything that sorts points into numbered sets: a partition, or clusters."""

    def __len__(self) -> int: ...

    def locate(self, points: Array) -> Array:
        """Return the number of the set that holds each point."""
