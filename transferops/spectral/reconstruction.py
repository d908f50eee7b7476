"""From a truncated series, which may dip below zero, to a true graphon and kernel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..processes.kernel import TransitionKernel
from ..processes.sampler import fine_boxes
from ..processes.surfaces import Bilinear, Blocks, Clipped, Series, Surface
from ..spaces.domains import Array, columns, tensor
from ..spaces.functions import Weighted
from ..spaces.partitions import Cells, Partition
from ..spaces.piecewise import Steps
from .origin import Origin


def kernel_from(ratio: Series, origin: Origin) -> TransitionKernel:
    """Return the kernel that clips ``ratio(x, y) * nu(y)`` and normalises each row.

    Its weight is the joint density of a pair, scaled to a maximum of 1. For a reversible walk that
    is symmetric, and so it is the graphon.
    """
    if origin.n_pairs is None or origin.boxes is None:
        joint = Series(Weighted(ratio.left, origin.mu), Weighted(ratio.right, origin.nu))
        weight = Clipped(joint, origin.reversible)
        return TransitionKernel._of(
            replace(weight, scale=_maximum(weight)), origin.lag, origin.nodes
        )
    floor = 1 / origin.n_pairs  # as if one pair had been drawn at random: no row is empty

    def density(x: Array) -> Array:
        both = np.outer(origin.mu._evaluate(x), origin.nu._evaluate(x))
        return (np.maximum(ratio._matrix(x, x), 0) + floor) * both

    if isinstance(ratio.left, Steps):
        boxes = ratio.left.partition
        weight_table: Surface = Blocks(boxes, _finish(density(boxes.centers), origin.reversible))
    else:
        weight_table = tabulate(density, origin.boxes, origin.reversible)
    return TransitionKernel._of(weight_table, origin.lag)


def tabulate(
    density: Callable[[Array], Array], boxes: Partition, symmetric: bool, least: int = 192
) -> Surface:
    """Tabulate a learned joint density, whose rows a table lets us normalise exactly.

    On a line the table is continuous and has `least` intervals or more; on a box it has blocks.
    """
    if not isinstance(boxes, Cells):
        return Blocks(boxes, _finish(density(boxes.centers), symmetric))
    nodes = Cells.cut(boxes.domain, boxes.edges[4:-1:4], least).edges
    return Bilinear(boxes.domain, nodes, _finish(density(boxes.domain.wrap(nodes)), symmetric))


def _finish(values: Array, symmetric: bool) -> Array:
    values = values + values.T if symmetric else values
    return np.maximum(values / values.max(), 1e-200)


def _maximum(surface: Surface) -> float:
    """Find the largest value on a fine grid, and close in on it."""
    factors = surface.domain.factors
    boxes = fine_boxes(surface._mesh)
    x = y = boxes.centers
    widths = columns(boxes.corners[1] - boxes.corners[0]).max(axis=1)
    for _ in range(25):
        values = surface._matrix(x, y)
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
