"""Knots and boxes that follow the data, whatever its units and however far its outliers lie."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..runtime.caching import cached_property
from ..spaces.domains import Array, Axis, Domain
from ..spaces.mesh import Mesh
from ..spaces.partitions import Cells, Partition, PointMasses, Tree

# Knots follow the data's density to this power: between equal widths (0) and equal counts (1).
_DENSITY_POWER = 0.35
_CAPPING_ROUNDS = 60  # capping wide gaps changes the total, so it is repeated, at most this often
_SLACK = 1.01  # keeps a comparison of nearly equal sizes from depending on rounding
_KNOTS_PER_GAP = 4  # a cubic spline needs about this many to form a step
_CUT_OFFSET = np.pi / 100  # irrational, so that a cut does not fall exactly on a value

# Graded cuts in a gap beside a dense group of values.
_GROUP = 16  # the number of neighbouring values whose extent a gap is compared with
_WIDE_GAP = 4  # a gap is wide if it exceeds that extent this many times
_GROWTH = 1.5  # the ratio of the distances of successive cuts from the group
_MAX_GAPS, _MAX_GAP_CUTS = 8, 60  # bound the number of additional cells

# Trees of boxes.
_MIN_SPLIT_SAMPLES = 8  # with fewer, the two parts would be too small to estimate anything
_MIN_SPREAD = 1e-9  # relative; samples that are closer together count as equal
_TIE_BREAK = 1e-6  # decides between standardised axes in the same way in any units
_SPLIT_OFFSET = 1e-7  # keeps samples at the mean on one side, whatever the rounding
_MIN_ASPECT = 0.5  # along any axis, samples count as at least this share of their widest extent
_PADDING, _MIN_MARGIN = 0.3, 0.5  # in extents: the room left around samples, and the least to trim


class SampleSpacing:
    """Places knots and cuts on a line, closer together where the samples are dense."""

    def __init__(self, samples: Array) -> None:
        self.values, self._counts = np.unique(samples, return_counts=True)
        self._gaps = np.diff(self.values)

    @cached_property
    def _sizes(self) -> Array:
        counts = self._counts[1:] + self._counts[:-1]
        return self._gaps ** (1 - _DENSITY_POWER) * counts**_DENSITY_POWER

    @property
    def resolution(self) -> float:
        """The usual distance between distinct values: the resolution of rounded data."""
        return float(np.median(self._gaps)) if len(self._gaps) else 0.0

    def _measure(self, share: float) -> Array:
        """Return a cumulative measure of the values, in which no gap much exceeds `share`."""
        sizes = self._sizes
        if len(sizes) * share > 2:
            for _ in range(_CAPPING_ROUNDS):
                if sizes.max() <= _SLACK * share * sizes.sum():
                    break
                sizes = np.minimum(sizes, share * sizes.sum())
        return np.concatenate([[0], np.cumsum(sizes / sizes.sum())])

    def knots(self, intervals: int) -> Array:
        """Return knots from the first value to the last. A wide gap holds enough for a step."""
        return np.interp(
            np.linspace(0, 1, intervals + 1), self._measure(_KNOTS_PER_GAP / intervals), self.values
        )

    def cuts(self, count: int) -> Array:
        """Return fewer than `count` cuts, each midway between two values."""
        levels = (np.arange(1, count) + _CUT_OFFSET) / count
        after = np.unique(np.searchsorted(self._measure(1 / count), levels))
        after = after[after < len(self.values)]
        return (self.values[after - 1] + self.values[after]) / 2

    def gap_cuts(self, axis: Axis) -> Array:
        """Return cuts that widen step by step from a dense group of values into a gap beside it."""
        ends = np.concatenate([[axis.a], self.values, [axis.b]])
        found = [np.empty(0)]
        for line in (ends, ends[::-1]) if len(self.values) > _GROUP else ():
            extent, gap = line[_GROUP + 1 : -1] - line[1 : -_GROUP - 1], np.diff(line)[_GROUP + 1 :]
            for i in np.flatnonzero(gap / extent > _WIDE_GAP):
                count = np.log(2 * gap[i] / extent[i]) / np.log(_GROWTH)
                factors = _GROWTH ** np.arange(min(count, _MAX_GAP_CUTS))
                found.append(line[i + _GROUP + 1] + extent[i] / 4 * factors)
        return np.concatenate(found[: 1 + _MAX_GAPS])


def partition(domain: Domain, samples: Array, size: int) -> Partition:
    """Cut the domain into about `size` boxes. Wide gaps get empty boxes as well."""
    if not isinstance(domain, Axis):
        return tree(domain, samples, size, trims=size // 3)
    spacing = SampleSpacing(samples)
    # Cells finer than the rounding of the data would be empty for no reason.
    finest = int(min(size // 2, domain.length / (_SLACK * spacing.resolution or domain.length)))
    cuts = Mesh.of(domain, np.append(spacing.cuts(size), spacing.gap_cuts(domain))).breakpoints[0]
    return Cells.cut(domain, cuts, max(finest, 1))


def tree(domain: Domain, samples: Array, size: int, trims: int = 0) -> Tree:
    """Keep splitting the box that holds the most variance, at the mean of its widest axis.

    Then cut off up to `trims` of the emptiest margins, so that a box's mass lies near its samples.
    """
    from ..runtime.compiled_boxes import grow_tree

    x = np.array(samples.T, float, order="C")
    scales = np.maximum(x.std(axis=1), 1e-300) * (1 + _TIE_BREAK * np.arange(domain.dimension))
    grown, ranges = grow_tree(x, scales, size, _MIN_SPLIT_SAMPLES, _MIN_SPREAD, _SPLIT_OFFSET)
    cuts, place = grown.tolist(), list(range(len(ranges)))

    def built() -> Tree:
        parents, axes, positions = np.reshape(cuts, (-1, 3)).T
        return Tree(domain, parents.astype(int), axes.astype(int), positions)

    margins = sorted(_margins(built(), x, ranges, scales), reverse=True) if trims else []
    for _, box, axis, at, below in margins[:trims]:
        cuts.append((place[box], axis, at))
        place[box] = len(cuts) if below else place[box]
    return built()


def _margins(
    boxes: Tree, x: Array, ranges: Array, scales: Array
) -> Iterator[tuple[float, int, int, float, bool]]:
    """Yield each wide empty margin: its score, box, axis, border, and whether it lies below.

    The samples of each box are a range of the columns of x.
    """
    starts, counts = np.sort(ranges[:, 0]), ranges[:, 1] - ranges[:, 0]
    rank = starts.searchsorted(ranges[:, 0])
    low, high = (end.reduceat(x, starts, axis=1).T[rank] for end in (np.minimum, np.maximum))
    widest = np.max((high - low) / scales, axis=1, keepdims=True)
    extent = np.maximum(high - low, _MIN_ASPECT * widest * scales)
    for below, border in (True, low - _PADDING * extent), (False, high + _PADDING * extent):
        margin = border - boxes.corners[0] if below else boxes.corners[1] - border
        for box, axis in np.argwhere((margin > _MIN_MARGIN * extent) & (extent > 0)).tolist():
            score = counts[box] * np.log1p(margin[box, axis] / extent[box, axis])
            yield score, box, axis, border[box, axis], below


def representatives(boxes: Partition, samples: Array, weights: Array | None = None) -> Array:
    """Return the mean of the samples in each box, or its centre if it has none."""
    if isinstance(boxes, PointMasses):
        return boxes.centers
    index, centers = boxes.locate(samples), boxes.centers
    weights = np.ones(len(samples)) if weights is None else weights
    totals = np.maximum(np.bincount(index, weights, len(boxes)), 1)
    if samples.ndim == 1:  # a line does without numba, which takes long to load
        offsets = np.bincount(index, (samples - centers[index]) * weights, len(boxes))
        return centers + offsets / totals
    from ..runtime.compiled_boxes import sum_offsets

    samples, weights, centers = (
        np.require(a, float, ["C", "W"]) for a in (samples, weights, centers)
    )
    return centers + sum_offsets(samples, weights, index, centers) / totals[:, None]
