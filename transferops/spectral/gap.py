"""The number of clusters, from the gaps of a spectrum against its noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..spaces.domains import Array, Domain
from ..spaces.l2 import reciprocal

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The largest singular value of an n x n matrix of noise from m pairs is about 2 sqrt(n / m).
_NOISE_EDGE = 2.3  # 15% above that, for the fluctuation of the largest value
_QUADRATURE_NOISE = 1e-8  # values of a known kernel under this are taken as zero
MOST_CLUSTERS = 30
_SMALLEST_VALUE = 1e-3  # stands for the value after a drop to zero, whose ratio would be infinite
_INSIDE = 1e-9  # values stay this far from 0 and 1, so that their timescales have a finite ratio
_LEAST_DIFFUSIVE_RATIO = 1.6  # in several dimensions, diffusion leaves gaps this wide by chance
_WEAK_MARGIN, _CLEAR_MARGIN = 1.25, 2  # by which a gap must exceed that of diffusion
# Halving the slowest function of diffusion between two walls leaves 0.19 of its variance, give or
# take 0.2 / sqrt(n) in a signal that is n timescales long.
_DIFFUSIVE_WITHIN, _WITHIN_NOISE, _LARGEST_WITHIN = 0.19, 0.5, 0.175
_DROP_RATIO = 3.5  # a ratio of timescales that is clear if only noise follows


@dataclass(frozen=True)
class Gap:
    """What a spectrum says about the number of clusters.

    Attributes
    ----------
    count : int
        The number of values before the best gap, or 1 if diffusion alone could explain every gap.
    clear : bool
        Whether that count leaves no doubt.
    supported : int
        The number of values above the noise.
    """

    count: int
    clear: bool
    supported: int


def noise_level(dimension: int, n_pairs: float | None) -> float:
    """Return the largest value that noise alone would give: the edge of a random spectrum."""
    return (
        _QUADRATURE_NOISE if n_pairs is None else _NOISE_EDGE * float(np.sqrt(dimension / n_pairs))
    )


def noise_of_graph(weights: Array | csr_array) -> float:
    """Return that edge for the walk on a graph, from the mean square of its later values."""
    out, into = weights.sum(axis=1), weights.sum(axis=0)
    squares = reciprocal(out) @ ((weights * weights) @ reciprocal(into))
    return _NOISE_EDGE * float(np.sqrt(max(squares - 1, 0) / np.count_nonzero(out)))


def shows_barrier(within: float, length: float) -> bool:
    """Say whether a slow function keeps closer to two levels than diffusion alone would make it.

    `within` is the share of its variance within the two sets, and `length` that of the signal in
    timescales.
    """
    return bool(within < min(_DIFFUSIVE_WITHIN - _WITHIN_NOISE / np.sqrt(length), _LARGEST_WITHIN))


def find_gap(
    values: Array,
    noise: float,
    domain: Domain,
    errors: Array | float = 0.0,
    most: int = MOST_CLUSTERS,
) -> Gap:
    r"""Find the gap that best separates slow values from fast ones.

    A gap after the k-th value is measured by the ratio of timescales,
    :math:`\log s_{k+1} / \log s_k`. Diffusion with no barriers gives up to :math:`(k/(k-1))^2`, and
    :math:`((k+1)/(k-1))^2` on a circle, where values come in pairs. A gap counts if it beats
    that by a quarter, with both values moved inwards by their `errors`, and is clear at twice that.
    A drop to the noise is clear sooner, since the true next value may be far smaller. Of the gaps
    that count, the one with the greatest product of width and log ratio wins.

    Parameters
    ----------
    values : ndarray
        Real, from the top, beginning with the value 1 of the constants.
    """
    supported = max(1, int(np.sum(values > noise)))
    if supported == 1:
        return Gap(1, True, 1)
    values, errors = np.append(values, 0), np.append(np.broadcast_to(errors, len(values)), 0)
    count = np.arange(2, min(supported, most, len(values) - 1) + 1)
    if not len(count):
        return Gap(1, False, supported)
    drop = count == supported
    above, below = values[count - 1], np.where(drop, max(noise / 2, _SMALLEST_VALUE), values[count])

    def ratio(above: Array, below: Array) -> Array:
        fast, slow = (np.log(np.clip(each, _INSIDE, 1 - _INSIDE)) for each in (below, above))
        return fast / slow

    lower_bound = ratio(above - errors[count - 1], np.where(drop, below, below + errors[count]))
    paired = any(axis.periodic for axis in domain.factors) & (count % 2 == 1)
    diffusive = np.maximum(_LEAST_DIFFUSIVE_RATIO, ((count + paired) / (count - 1)) ** 2)
    counts, clear = (
        lower_bound > np.where(drop, _DROP_RATIO, margin * diffusive)
        for margin in (_WEAK_MARGIN, _CLEAR_MARGIN)
    )
    if not counts.any():
        return Gap(1, False, supported)
    best = np.argmax(np.where(counts, (above - below) * np.log(ratio(above, below)), -np.inf))
    return Gap(int(count[best]), bool(clear[best]), supported)
