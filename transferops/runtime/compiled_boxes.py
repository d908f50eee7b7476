"""The compiled loops that grow a tree of boxes, find points in it, and average them."""

from __future__ import annotations

import numpy as np

from .compiled import Array, compile_loop, uint64

_WALKERS = 64  # points that descend together, so that none waits for its own last step


@compile_loop
def _summarize(x: Array, means: Array, deviations: Array) -> None:
    for axis in range(len(x)):
        row, total, squares = x[axis], 0.0, 0.0
        for t in range(len(row)):  # about the first sample, so that an offset costs no digits
            total += row[t] - row[0]
            squares += (row[t] - row[0]) ** 2
        means[axis] = row[0] + total / len(row)
        deviations[axis] = np.sqrt(max(squares / len(row) - (total / len(row)) ** 2, 0.0))


@compile_loop
def _divide(x: Array, axis: int, level: float, places: Array, spare: Array) -> tuple[int, float]:
    """Move the samples above a level to the end. Return how many stay, and the middle between."""
    row, below, above = x[axis], 0, x.shape[1] - 1
    for t in range(len(row)):
        is_above = row[t] > level
        places[t] = above if is_above else below
        above -= is_above
        below += 1 - is_above
    for other in range(len(x)):
        for t in range(len(row)):
            spare[uint64(places[t])] = x[other, t]
        for t in range(len(row)):
            x[other, t] = spare[t]
    highest, lowest = -np.inf, np.inf
    for t in range(below):
        highest = max(highest, row[t])
    for t in range(below, len(row)):
        lowest = min(lowest, row[t])
    return below, (highest + lowest) / 2


@compile_loop
def grow_tree(
    x: Array, scales: Array, size: int, fewest: int, least_spread: float, offset: float
) -> tuple[Array, Array]:
    """Split boxes as `data.adaptive.tree` describes, and sort the columns of x by their box.

    Return each cut as its box, axis and position, and the first and last column of each box.
    """
    d, m = x.shape
    cuts, ranges = np.zeros((size - 1, 3)), np.zeros((size, 2), np.intp)
    priorities, levels, axes = np.zeros(size), np.zeros(size), np.zeros(size, np.intp)
    means, deviations, places, spare = np.empty(d), np.empty(d), np.empty(m, np.intp), np.empty(m)
    ranges[0, 1], count, box = m, 1, 0
    while count < size:
        for new in (box, count - 1):
            start, stop = ranges[new, 0], ranges[new, 1]
            _summarize(x[:, start:stop], means, deviations)
            axis = axes[new] = np.argmax(deviations / scales)
            spread, levels[new] = deviations[axis] / scales[axis], means[axis]
            levels[new] += offset * deviations[axis]
            worthwhile = stop - start >= fewest and spread > least_spread
            priorities[new] = (stop - start) * spread if worthwhile else 0.0
        while True:
            box = int(np.argmax(priorities))
            if priorities[box] == 0:
                return cuts[: count - 1], ranges[:count]
            start, stop, priorities[box] = ranges[box, 0], ranges[box, 1], 0.0
            below, at = _divide(x[:, start:stop], axes[box], levels[box], places, spare)
            if 0 < below < stop - start:
                break
        cuts[count - 1, 0], cuts[count - 1, 1], cuts[count - 1, 2] = box, axes[box], at
        ranges[count, 0], ranges[count, 1], ranges[box, 1] = start + below, stop, start + below
        count += 1
    return cuts, ranges


@compile_loop
def descend(points: Array, axes: Array, positions: Array, following: Array) -> Array:
    """Return the node at which each point comes to rest, starting from node 0.

    Node i leads to ``following[i, 1]`` if the point lies at or above its position, and otherwise
    to ``following[i, 0]``.
    """
    found = np.zeros(len(points), np.intp)
    for start in range(0, len(points), _WALKERS):
        nodes, x, moved = found[start : start + _WALKERS], points[start : start + _WALKERS], 1
        while moved:
            moved = 0
            for t in range(len(nodes)):
                node = uint64(nodes[t])
                side = uint64(x[t, uint64(axes[node])] >= positions[node])
                moved |= following[node, side] ^ nodes[t]
                nodes[t] = following[node, side]
    return found


@compile_loop
def sum_offsets(points: Array, weights: Array, boxes: Array, centers: Array) -> Array:
    """Return, for each box, the weighted sum of its points' offsets from its centre."""
    sums = np.zeros_like(centers)
    for t in range(len(points)):
        box = uint64(boxes[t])
        for axis in range(points.shape[1]):
            sums[box, axis] += weights[t] * (points[t, axis] - centers[box, axis])
    return sums
