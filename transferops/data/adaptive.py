"""Knots and boxes that follow the data, whatever its units and however far its outliers lie."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np

from ..spaces.domains import Array, Axis, Domain
from ..spaces.mesh import Mesh
from ..spaces.partitions import Cells, Partition, Tree

# Marks get a density like the data's to this power: between equal widths (0) and equal counts (1).
_FOLLOW = 0.35


class SampleSpacing:
    """Spaces marks along a line of samples, more closely where the samples are dense."""

    def __init__(self, samples: Array) -> None:
        self.values, counts = np.unique(samples, return_counts=True)
        self._gaps = np.diff(self.values)
        self._sizes = self._gaps ** (1 - _FOLLOW) * (counts[1:] + counts[:-1]) ** _FOLLOW

    @property
    def quantum(self) -> float:
        """The usual distance between distinct values: the resolution of rounded data."""
        return float(np.median(self._gaps)) if len(self._gaps) else 0.0

    def _measure(self, share: float) -> Array:
        """Measure along the values, so that no gap takes much more than `share` of the whole."""
        sizes = self._sizes
        if len(sizes) * share > 2:
            for _ in range(60):
                if sizes.max() <= 1.01 * share * sizes.sum():
                    break
                sizes = np.minimum(sizes, share * sizes.sum())
        return np.concatenate([[0], np.cumsum(sizes / sizes.sum())])

    def knots(self, intervals: int) -> Array:
        """Return knots from the first value to the last. A wide gap holds enough for a step."""
        return np.interp(
            np.linspace(0, 1, intervals + 1), self._measure(4 / intervals), self.values
        )

    def cuts(self, count: int) -> Array:
        """Return under `count` cuts, each midway between two values, so that none is in doubt."""
        marks = (np.arange(1, count) + np.pi / 100) / count
        after = np.unique(np.searchsorted(self._measure(1 / count), marks))
        after = after[after < len(self.values)]
        return (self.values[after - 1] + self.values[after]) / 2

    def gap_cuts(self, axis: Axis) -> Array:
        """Return cuts that widen step by step from a crowd of values into a void beside it."""
        ends, crowd = np.concatenate([[axis.a], self.values, [axis.b]]), 16
        found = [np.empty(0)]
        for line in (ends, ends[::-1]) if len(self.values) > crowd else ():
            reach, void = line[crowd + 1 : -1] - line[1 : -crowd - 1], np.diff(line)[crowd + 1 :]
            for i in np.flatnonzero(void / reach > 4):
                count = np.log(2 * void[i] / reach[i]) / np.log(1.5)
                found.append(line[i + crowd + 1] + reach[i] / 4 * 1.5 ** np.arange(min(count, 60)))
        return np.concatenate(found[:9])


def partition(domain: Domain, samples: Array, size: int) -> Partition:
    """Cut the domain into about `size` boxes. Wide gaps get empty boxes as well."""
    if not isinstance(domain, Axis):
        return tree(domain, samples, size, trims=size // 3)
    ruler = SampleSpacing(samples)
    # Cells finer than the rounding of the data would be empty for no reason.
    finest = int(min(size // 2, domain.length / (1.01 * ruler.quantum or domain.length)))
    cuts = Mesh.of(domain, np.append(ruler.cuts(size), ruler.gap_cuts(domain))).breakpoints[0]
    return Cells.cut(domain, cuts, max(finest, 1))


def tree(domain: Domain, samples: Array, size: int, trims: int = 0) -> Tree:
    """Keep splitting the box that holds the most variance, at the mean of its widest axis.

    Then cut off up to `trims` of the emptiest margins, so that a box's mass lies near its samples.
    """
    # The slight tilt breaks the tie between standardised axes the same way in any units.
    scales = np.maximum(samples.std(axis=0), 1e-300) * (1 + 1e-6 * np.arange(domain.dimension))
    members: dict[int, Array] = {}
    waiting: list[tuple[float, int, int]] = []
    cuts: list[tuple[int, int, float]] = []

    def offer(number: int, inside: Array) -> None:
        members[number], spread = inside, inside.std(axis=0) / scales
        if len(inside) >= 8 and spread.max() > 1e-9:
            heapq.heappush(waiting, (-len(inside) * spread.max(), number, int(spread.argmax())))

    def built() -> Tree:
        parents, axes, positions = np.reshape(cuts, (-1, 3)).T
        return Tree(domain, parents.astype(int), axes.astype(int), positions)

    offer(0, samples)
    while waiting and len(cuts) + 1 < size:
        _, number, axis = heapq.heappop(waiting)
        inside = members[number]
        x = inside[:, axis]
        above = x > x.mean() + 1e-7 * x.std()
        if above.any() and not above.all():
            cuts.append((number, axis, (x[~above].max() + x[above].min()) / 2))
            offer(number, inside[~above])
            offer(len(cuts), inside[above])
    place = list(range(len(members)))
    for _, box, axis, at, below in sorted(_margins(built(), members, scales), reverse=True)[:trims]:
        cuts.append((place[box], axis, at))
        place[box] = len(cuts) if below else place[box]
    return built()


def _margins(
    boxes: Tree, members: dict[int, Array], scales: Array
) -> Iterator[tuple[float, int, int, float, bool]]:
    """Yield each wide empty margin: its worth, box, axis, border, and whether it lies below."""
    for box, inside in members.items():
        low, high = inside.min(axis=0), inside.max(axis=0)
        extent = np.maximum(high - low, 0.5 * np.max((high - low) / scales) * scales)
        for below, border in (True, low - 0.3 * extent), (False, high + 0.3 * extent):
            margin = border - boxes.corners[0][box] if below else boxes.corners[1][box] - border
            for axis in np.flatnonzero((margin > 0.5 * extent) & (extent > 0)):
                worth = len(inside) * np.log1p(margin[axis] / extent[axis])
                yield worth, box, int(axis), border[axis], below


def representatives(boxes: Partition, samples: Array) -> Array:
    """Return the mean of the samples in each box, or its centre if it has none."""
    index = boxes.locate(samples)
    offsets = np.zeros_like(boxes.centers)
    np.add.at(offsets, index, samples - boxes.centers[index])
    return boxes.centers + (offsets.T / np.maximum(np.bincount(index, minlength=len(boxes)), 1)).T
