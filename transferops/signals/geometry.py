"""How boxes and dictionaries follow the data, for each kind of state space."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..bases.basis_functions import NormalizedGaussianBasis, SplineBasis
from ..data import adaptive
from ..runtime.caching import cached_property
from ..spaces.coordinates import Coordinates, OnSlowCoordinates, SlowPartition
from ..spaces.domains import Array, Axis, Domain, Interval, product
from ..spaces.families import Family
from ..spaces.partitions import Cells, Partition, PointMasses, Tree
from ..spaces.piecewise import Steps
from ..spaces.points import columns, embed

MOST_SKETCHED = 400  # boxes: enough for the largest candidate, and few enough for quick scores
_CONSTANT_TAIL = 0.4  # with m pairs, this times sqrt(m) samples are too few for a state
_WIDTH = 0.7  # of a Gaussian, in distances between neighbouring centres


class Geometry(Protocol):
    """Boxes and dictionaries of any size. Each dictionary is not negative, and sums to 1."""

    @property
    def dimension(self) -> int:
        """The number of coordinates that the functions depend on."""

    @property
    def description(self) -> str:
        """What the functions are called in a summary."""

    def boxes(self, size: int) -> Partition:
        """Return about so many boxes."""

    def sketch(self, size: int) -> Partition:
        """Return up to `MOST_SKETCHED` boxes for counting steps. Their volumes do not matter."""

    def functions(self, size: int) -> Family:
        """Return about so many functions."""


@dataclass(frozen=True, eq=False)
class Line:
    """Measurements on an interval or a circle. A stream has `fixed_cells`, which knots must fit."""

    axis: Axis
    samples: Array
    n_pairs: float
    fixed_cells: Cells | None = None
    dimension = 1
    description = "cubic B-splines on knots that follow the data"

    def boxes(self, size: int) -> Partition:
        return adaptive.partition(self.axis, self.samples, size)

    sketch = boxes

    def functions(self, size: int) -> Family:
        knots, cells = (
            self._spacing.knots(size if self.axis.periodic else size - 3),
            self.fixed_cells,
        )
        if cells is not None:
            index = np.abs(cells.edges - knots[:, None]).argmin(axis=1)
            first, last = cells.locate(knots[[0, -1]])
            knots = cells.edges[np.unique([first, *index[1:-1], last + 1])]
        return SplineBasis(self.axis, knots)

    @cached_property
    def _spacing(self) -> adaptive.SampleSpacing:
        # The splines stay constant over the outermost samples, which then act as one state.
        samples = np.sort(self.samples)
        tail = int(_CONSTANT_TAIL * len(samples) / np.sqrt(self.n_pairs))
        inner = samples[tail : len(samples) - tail]
        if not self.axis.periodic and len(inner) and inner[0] < inner[-1]:
            return adaptive.SampleSpacing(inner)
        return adaptive.SampleSpacing(np.append(samples, [self.axis.a, self.axis.b]))


@dataclass(frozen=True, eq=False)
class PointCloud:
    """Measurements in several dimensions."""

    domain: Domain
    samples: Array
    description = "normalised Gaussians centred on the data"

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    def boxes(self, size: int) -> Partition:
        return adaptive.partition(self.domain, self.samples, size)

    def sketch(self, size: int) -> Tree:
        return self._tree.pruned(size)

    @cached_property
    def _tree(self) -> Tree:
        """A tree grows one cut at a time, so this one holds all the smaller ones."""
        return adaptive.tree(self.domain, self.samples, MOST_SKETCHED)

    @cached_property
    def _leaves(self) -> tuple[Array, Array]:
        """The mean and the number of the samples in each of its boxes."""
        counts = np.bincount(self._tree.locate(self.samples), minlength=len(self._tree))
        return adaptive.representatives(self._tree, self.samples), counts

    @cached_property
    def _scales(self) -> Array:
        coordinates, scales = embed(self.domain, self.samples), []
        for axis in self.domain.factors:  # a circle's two coordinates share one scale
            own, coordinates = np.split(coordinates, [1 + axis.periodic], axis=1)
            scales += [np.sqrt(own.var(axis=0).sum()) or axis.length] * (1 + axis.periodic)
        return np.array(scales)

    def functions(self, size: int) -> Family:
        boxes = self.sketch(size)
        centers = adaptive.representatives(boxes, *self._leaves)[boxes.order]
        placed = embed(self.domain, centers) / self._scales
        distances = np.sort(np.linalg.norm(placed[:, None] - placed, axis=-1), axis=1)
        spacing = np.median(distances[:, 1]) if len(centers) > 1 else 1.0
        return NormalizedGaussianBasis(self.domain, centers, _WIDTH * spacing * self._scales)


def continuous(
    domain: Domain, samples: Array, n_pairs: float, cells: Cells | None = None
) -> Geometry:
    """Return the geometry of measurements."""
    return (
        Line(domain, samples, n_pairs, cells)
        if isinstance(domain, Axis)
        else PointCloud(domain, samples)
    )


class SlowSubspace:
    """Measurements in many dimensions, of which only the slow coordinates are resolved."""

    def __init__(self, coordinates: Coordinates, samples: Array, n_pairs: float) -> None:
        slow = coordinates.slow(samples)
        domain = product([Interval(x.min(), x.max()) for x in columns(slow)])
        self._coordinates, self._inner = coordinates, continuous(domain, slow, n_pairs)
        self.dimension = coordinates.n_slow
        self.description = f"{self._inner.description}, in the slow coordinates"

    def boxes(self, size: int) -> Partition:
        return SlowPartition(self._inner.boxes(size), self._coordinates)

    def sketch(self, size: int) -> Partition:
        return SlowPartition(self._inner.sketch(size), self._coordinates)

    def functions(self, size: int) -> Family:
        return OnSlowCoordinates(self._inner.functions(size), self._coordinates)


@dataclass(frozen=True, eq=False)
class Values:
    """A signal with point masses. Each `separate` box has its indicator, and the rest splines."""

    masses: PointMasses
    separate: Array
    rest: Line | None
    dimension = 1

    @property
    def description(self) -> str:
        if self.rest is None:
            return "indicators of the values"
        return (
            "B-splines and indicators of single values" if self.separate.any() else Line.description
        )

    def boxes(self, size: int) -> Partition:
        return self.masses

    sketch = boxes

    def functions(self, size: int) -> Family:
        indicators = np.eye(len(self.masses))[:, self.separate]
        if self.rest is None:
            return Steps(self.masses, indicators)
        splines = self.rest.functions(size).evaluate(self.masses.centers)
        return Steps(self.masses, np.hstack([indicators, splines * ~self.separate[:, None]]))
