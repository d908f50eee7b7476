"""From a truncated series, which may be negative in places, to a proper graphon and kernel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.bivariate import Bilinear, BivariateFunction, Blocks, Clipped, Series
from ..kernels.graphon import Graphon, graphon_from_kernel
from ..kernels.sampling import fine_boxes
from ..kernels.transition_kernel import TransitionKernel, kernel_from_weight
from ..spaces.domains import Array
from ..spaces.families import Weighted
from ..spaces.functions import values_at
from ..spaces.partitions import Cells, Partition
from ..spaces.piecewise import Steps
from ..spaces.points import columns, tensor, wrap
from .dynamics import Dynamics

FEWEST_INTERVALS = 192  # of a table on a line; interpolation then errs less than sampling does
_EDGE_STRIDE = 4  # the table keeps one in so many edges of the data's fine boxes
_SMALLEST_WEIGHT = 1e-200  # keeps every row a density, and its products above underflow
_ZOOMS = 25  # halvings of the search grid, which locate a maximum to seven digits
_SYMMETRIC = 1e-8  # a smaller relative asymmetry of a series is the error of its functions


def kernel_from(ratio: Series, dynamics: Dynamics) -> TransitionKernel:
    """Return the kernel that clips ``ratio(x, y) * nu(y)`` and normalises each row.

    Its weight is the joint density of a pair, scaled to a maximum of 1. For a reversible walk that
    is symmetric, and so it is the graphon.
    """
    # A kernel over a time that is no whole number of samples counts its own steps.
    lag = 1 if dynamics.lag % 1 else int(dynamics.lag)
    if dynamics.n_pairs is None or dynamics.boxes is None:
        joint = Series(Weighted(ratio.left, dynamics.mu), Weighted(ratio.right, dynamics.nu))
        weight = Clipped(joint, dynamics.reversible)
        return kernel_from_weight(replace(weight, scale=_maximum(weight)), lag, dynamics.nodes)
    layout = TableLayout.of(dynamics.boxes)
    if isinstance(ratio.left, Steps):
        layout = TableLayout(ratio.left.partition)
    x = layout.points
    # One extra pair, spread evenly, makes every step possible and no row empty.
    floor = 1 / (dynamics.n_pairs * ratio.domain.volume)
    rows = np.maximum(ratio.table(x, x), 0) * values_at(dynamics.nu, x) + floor
    joint = values_at(dynamics.mu, x)[:, None] * rows
    return layout.kernel(joint, dynamics.reversible, lag)


def graphon_from(series: Series) -> Graphon:
    """Return the graphon that is the positive part of a series, on the scale of the series."""
    x = series.mesh.comparison_points()
    table = series.table(x, x)
    symmetric = bool(np.abs(table - table.T).max() <= _SYMMETRIC * np.abs(table).max())
    return graphon_from_kernel(kernel_from_weight(Clipped(series, symmetric)))


@dataclass(frozen=True, eq=False)
class TableLayout:
    """Where a learned joint density is tabulated. A table's rows can be normalised exactly.

    It is interpolated between the edges of `boxes` if `continuous`, and else constant on each box.
    """

    boxes: Partition
    continuous: bool = False

    @classmethod
    def of(cls, boxes: Partition, least: int = FEWEST_INTERVALS) -> TableLayout:
        """Lay out a table over the data's fine boxes; on a line, of `least` intervals or more."""
        if not isinstance(boxes, Cells):
            return cls(boxes)
        return cls(
            Cells.cut(boxes.domain, boxes.edges[_EDGE_STRIDE:-1:_EDGE_STRIDE], least),
            continuous=True,
        )

    @property
    def _nodes(self) -> Array:
        return np.union1d(*self.boxes.corners)

    @property
    def points(self) -> Array:
        """The points of the table's rows and columns."""
        return wrap(self.boxes.domain, self._nodes) if self.continuous else self.boxes.centers

    @property
    def volumes(self) -> Array:
        """The weights that integrate a row."""
        return np.convolve(self.boxes.volumes, [0.5, 0.5] if self.continuous else [1])

    def surface(self, table: Array) -> Bilinear | Blocks:
        """Return the function of two points that a table stands for."""
        if self.continuous:
            return Bilinear(self.boxes.domain.factors[0], self._nodes, table)
        return Blocks(self.boxes, table)

    def kernel(self, joint: Array, symmetric: bool, lag: int) -> TransitionKernel:
        """Return the kernel whose weight is this table, scaled to a maximum of 1."""
        joint = joint + joint.T if symmetric else joint
        return kernel_from_weight(
            self.surface(np.maximum(joint / joint.max(), _SMALLEST_WEIGHT)), lag
        )


def _maximum(surface: BivariateFunction) -> float:
    """Find the largest value on a fine grid, and refine the grid around it."""
    factors = surface.domain.factors
    boxes = fine_boxes(surface.mesh)
    x = y = boxes.centers
    widths = columns(boxes.corners[1] - boxes.corners[0]).max(axis=1)
    for _ in range(_ZOOMS):
        values = surface.table(x, y)
        i, j = np.unravel_index(values.argmax(), values.shape)
        x, y = (
            tensor(
                [
                    np.clip(c + w * np.arange(-2, 3) / 2, a.a, a.b)
                    for c, w, a in zip(np.ravel(point), widths, factors)
                ]
            )
            for point in (x[i], y[j])
        )
        widths = widths / 2
    return float(values.max())
