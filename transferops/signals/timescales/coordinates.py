"""Finding the slow linear coordinates of a signal (time-lagged independent component analysis)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...recordings.sequences import Sequences
from ...spaces.coordinates import Coordinates, unrolled
from ...spaces.domains import Array, Domain
from ...spaces.points import columns
from ...spectral.dynamics import timescales
from .correlations import TICAComponents, levels

MOST_UNREDUCED = 3  # dimensions that a dictionary of 150 functions can still resolve
_MOST_SLOW = 5
_MOST_WITHOUT_STRUCTURE = 8  # up to here, a nonlinear process may be found with no linear sign
_SEPARATION = 3.0  # ratio of timescales that sets slow coordinates apart from the others
_LONGEST_WINDOW = 1 / 400  # of the signal; beyond it, many directions correlate by chance
_WEAKEST = 0.15  # correlation, relative to the strongest, of a coordinate that counts
_RIDGE = 1e-10  # relative; it keeps the map invertible if a column depends on the others
_CUT_BINS = 36


def standardized(domain: Domain, points: Array) -> Coordinates:
    """Return coordinates in which the points have unit covariance. All of them count as slow."""
    cuts = np.zeros(domain.dimension)
    for i, (axis, x) in enumerate(zip(domain.factors, columns(points))):
        if axis.periodic:
            counts, edges = np.histogram(x, _CUT_BINS, (axis.a, axis.b))
            sparsest = np.argmin(2 * counts + np.roll(counts, 1) + np.roll(counts, -1))
            cuts[i] = edges[sparsest : sparsest + 2].mean()
    x = unrolled(domain, cuts, points)
    mean = x.mean(axis=0)
    z = x - mean
    scales = np.maximum(np.sqrt(np.einsum("ti,ti->i", z, z) / len(z)), 1e-300)
    z /= scales
    factor = np.linalg.cholesky(z.T @ z / len(z) + _RIDGE * np.eye(len(scales)))
    matrix = np.linalg.inv(factor).T / scales[:, None]
    return Coordinates(domain, cuts, mean, matrix, domain.dimension)


def slow_coordinates(coordinates: Coordinates, views: Sequence[Sequences]) -> Coordinates:
    """Turn standardised coordinates so that the slow ones come first, and count those.

    Averaging over a window suppresses fast coordinates. The best window is the one at which the
    leading correlations stand out most from the next.
    """
    longest = _LONGEST_WINDOW * len(views[-1]) * views[-1].stride
    found = levels(views, [view.table(coordinates.encode) for view in views], longest)
    directions = [level.directions for level in found]
    for count in range(min(_MOST_SLOW, coordinates.domain.dimension - 1), 0, -1):
        apart = [each for each in directions if _stands_apart(each, count)]
        if apart:
            return _turned(coordinates, max(apart, key=lambda each: each.gap(count)).vectors, count)
    if not directions or not directions[0].count:
        if coordinates.domain.dimension <= _MOST_WITHOUT_STRUCTURE:
            return coordinates
        return replace(coordinates, n_slow=2)
    count = min(directions[0].count, MOST_UNREDUCED)
    return _turned(coordinates, directions[0].vectors, count)


def _stands_apart(directions: TICAComponents, count: int) -> bool:
    values = directions.correlations
    if count > directions.count or count >= len(values) or values[count - 1] < _WEAKEST * values[0]:
        return False
    last, following = timescales(np.maximum(values[count - 1 : count + 1], directions.noise / 2), 1)
    return bool(last > _SEPARATION * following or values[count - 1] > _SEPARATION * values[count])


def _turned(coordinates: Coordinates, vectors: Array, count: int) -> Coordinates:
    """Complete the leading vectors to an orthogonal matrix."""
    rotation = np.linalg.qr(vectors[:, :count], mode="complete")[0]
    matrix = coordinates.matrix @ rotation
    # The column that correlates most with a coordinate sets its sign, whatever the units.
    loadings = column_correlations(replace(coordinates, matrix=matrix))
    signs = np.sign(loadings[np.arange(len(matrix)), np.abs(loadings).argmax(axis=1)])
    return replace(coordinates, matrix=matrix * signs, n_slow=count)


def column_correlations(coordinates: Coordinates) -> Array:
    """Return the correlation of each slow coordinate, a row, with each column of the signal."""
    inverse = coordinates.inverse
    return (inverse / np.linalg.norm(inverse, axis=0))[: coordinates.n_slow]
