"""Statistics that need no dictionary: numbers of pairs, weights, subsamples and single values."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..errors import InputError
from ..spaces.domains import Array
from .map_reduce import Statistic, Stretch
from .pairs import Pairs, floats
from .sequences import overlap

_GOLDEN_FRACTION = 0.6180339887498949  # its multiples modulo 1 are evenly spread and never repeat


@dataclass(frozen=True)
class PairCount(Statistic):
    """The number of valid pairs."""

    def zero(self) -> int:
        return 0

    def add(self, total: int, stretch: Stretch) -> int:
        return total + stretch.n_pairs


@dataclass(frozen=True)
class SampleSize:
    """The number of pairs with a positive weight, and the sum and the norm of the weights."""

    positive: int = 0
    total: float = 0.0
    norm: float = 0.0

    def __add__(self, other: SampleSize) -> SampleSize:
        norm = math.hypot(self.norm, other.norm)
        return SampleSize(self.positive + other.positive, self.total + other.total, norm)

    @property
    def effective(self) -> float:
        """Kish's effective sample size, (sum of w)^2 / (sum of w^2)."""
        return (self.total / self.norm) ** 2


@dataclass(frozen=True)
class WeightSums(Statistic):
    """The `SampleSize`. Adding it up also checks the weights."""

    def zero(self) -> SampleSize:
        return SampleSize()

    def add(self, total: SampleSize, stretch: Stretch) -> SampleSize:
        for weights in (pairs.masses for pairs in stretch.paths):
            largest = weights.max()
            if not (weights.min() >= 0 and largest < np.inf):
                raise InputError(
                    "weights must be finite and not negative. Use 0 to leave a pair out."
                )
            # The squares of Boltzmann weights would overflow.
            norm = largest * np.linalg.norm(weights / (largest or 1))
            total += SampleSize(int(np.count_nonzero(weights)), float(weights.sum()), float(norm))
        return total


@dataclass(frozen=True)
class WeightedSum(Statistic):
    """The sums of w f(x, y) and of w, over the pairs (x, y) with a positive weight w."""

    function: Callable[[Array, Array], Array]

    def zero(self) -> Array:
        return np.zeros(2)

    def add(self, total: Array, stretch: Stretch) -> Array:
        for pairs in (path[path.masses > 0] for path in stretch.paths):
            total += pairs.masses @ self.function(pairs.x, pairs.y), pairs.masses.sum()
        return total


@dataclass(frozen=True)
class Subsample(Statistic):
    """A list of `Pairs` that holds one of every `stride` slots, unless its weight is 0."""

    stride: int

    def zero(self) -> list[Pairs]:
        return []

    def add(self, total: list[Pairs], stretch: Stretch) -> list[Pairs]:
        for path in stretch.paths:
            pairs = thinned(path, self.stride) if self.stride > 1 else path
            total.append(pairs if pairs.weights is None else pairs[pairs.weights > 0])
        return total


def thinned(pairs: Pairs, stride: int) -> Pairs:
    """Copy one of every `stride` slots, at a varying offset so that no cycle is missed."""
    first, last = pairs.index[0], pairs.index[-1]
    groups = np.arange(first // stride, last // stride + 1)
    wanted = groups * stride + (groups * _GOLDEN_FRACTION % 1 * stride).astype(int)
    wanted = wanted[(wanted >= first) & (wanted <= last)]
    if isinstance(pairs.index, range):
        return pairs[wanted - first]
    places = pairs.index.searchsorted(wanted)
    return pairs[places[pairs.index[places] == wanted]]


@dataclass(frozen=True)
class SamplesAt(Statistic):
    """A list of arrays with the samples in some `rows`, which ascend and do not overlap."""

    rows: tuple[range, ...]

    @classmethod
    def spaced(cls, total: int, count: int) -> SamplesAt:
        """Choose up to `count` evenly spaced samples of `total`, the last one included."""
        stride = -(-total // count)
        return cls((range((total - 1) % stride, total, stride),))

    def zero(self) -> list[Array]:
        return []

    def add(self, total: list[Array], stretch: Stretch) -> list[Array]:
        samples = stretch.samples
        parts = (samples[overlap(rows, stretch.start, len(samples))] for rows in self.rows)
        return total + [floats(part).copy() for part in parts if len(part)]


@dataclass(frozen=True)
class DistinctValues(Statistic):
    """A list of arrays with the values on a line, or enough to show that they are too many."""

    def zero(self) -> list[Array]:
        return []

    def add(self, total: list[Array], stretch: Stretch) -> list[Array]:
        enough = limits.DICTIONARY_SIZE + 2  # one of them may be NaN
        ends = [] if stretch.part.successors is None else [stretch.part.successors]
        for values in map(floats, [stretch.samples, *ends]):
            head = np.unique(values[: 2 * enough])
            total.append((head if len(head) >= enough else np.unique(values))[:enough].copy())
        return total
