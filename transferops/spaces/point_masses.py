"""Partitions of a line in which single values have a probability of their own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .domains import Array, Axis
from .partitions import Cells, Partition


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
