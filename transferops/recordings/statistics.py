"""Statistics that need no dictionary: the range, numbers of pairs, weights and subsamples."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from .. import limits
from ..errors import InputError
from ..spaces.domains import Array, Domain, Interval, product
from ..spaces.points import columns, is_missing
from .map_reduce import Pairing, Statistic, Stretch, reduce
from .pairs import Pairs, Recording, floats
from .sequences import overlap

_GOLDEN_FRACTION = 0.6180339887498949  # its multiples modulo 1 are evenly spread and never repeat

_JOINED_ROWS = 128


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


@dataclass(frozen=True, eq=False)
class SampleRange:
    """The extremes along each axis, and the numbers of valid and of missing samples."""

    low: Array = field(default_factory=lambda: np.array(np.inf))
    high: Array = field(default_factory=lambda: np.array(-np.inf))
    valid: int = 0
    missing: int = 0

    def __add__(self, other: SampleRange) -> SampleRange:
        return SampleRange(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.valid + other.valid,
            self.missing + other.missing,
        )

    @staticmethod
    def of(states: Array, start: int) -> SampleRange:
        """Return the range of some samples, of which the first has the number `start`."""
        (low, high), valid = _extremes(states), len(states)
        if np.isnan(low).any():
            rows = states[~is_missing(states)]
            (low, high), valid = _extremes(rows), len(rows)
        if (low == -np.inf).any() or (high == np.inf).any():
            where = start + np.isinf(columns(states)).any(axis=0).argmax()
            raise InputError(
                f"The signal is infinite at sample {where}. "
                "Replace infinite values by NaN to have them treated as missing."
            )
        return SampleRange(low, high, valid, len(states) - valid)

    def check_inside(self, domain: Domain) -> None:
        """Raise an error for values outside an interval. On a circle they are wrapped."""
        for axis, low, high in zip(domain.factors, np.ravel(self.low), np.ravel(self.high)):
            if not axis.periodic and (low < axis.a or high > axis.b):
                raise InputError(
                    f"The signal runs from {low:.12g} to {high:.12g}, which is outside the domain "
                    f"{axis!r}. Give a wider domain, or replace the values outside by NaN."
                )

    def domain(self, given: Domain | None) -> Domain:
        """Check the signal against the given domain, or return the smallest that holds it."""
        if not self.valid:
            cause = f"all its {self.missing} values are missing" if self.missing else "no values"
            raise InputError(f"The signal is empty: {cause}. Pass a series of numbers.")
        if self.valid == 1:
            raise InputError("The signal is too short: one value makes no pair. Pass more samples.")
        for i in np.flatnonzero(self.low == self.high):
            which = "The signal" if len(self.low) == 1 else f"Column {i + 1} of the signal"
            raise InputError(
                f"{which} is constant, always {self.low[i]:g}, so it has no dynamics. "
                "Pass a signal that varies."
            )
        if given is None:
            return product([Interval(*ends) for ends in zip(self.low, self.high)])
        self.check_inside(given)
        return given


def _extremes(states: Array) -> tuple[Array, Array]:
    """Return the least and the greatest value of each column, or NaN if it has one."""
    if states.ndim == 1:
        return states.min(keepdims=True, initial=np.inf), states.max(keepdims=True, initial=-np.inf)
    # NumPy is slow along short rows, so many are put side by side first.
    whole, d = len(states) // _JOINED_ROWS * _JOINED_ROWS, states.shape[1]
    wide = states[:whole].reshape(-1, _JOINED_ROWS * d)
    low, high = (
        end.reduce(np.vstack([end.reduce(wide, initial=start).reshape(-1, d), states[whole:]]))
        for end, start in ((np.minimum, np.inf), (np.maximum, -np.inf))
    )
    return low, high


@dataclass(frozen=True)
class RangeOfSamples(Statistic):
    """The `SampleRange` of the states."""

    def zero(self) -> SampleRange:
        return SampleRange()

    def add(self, total: SampleRange, stretch: Stretch) -> SampleRange:
        return total + SampleRange.of(floats(stretch.samples), stretch.start)


def range_of_recordings(recordings: Iterable[Recording]) -> SampleRange:
    """Return the range of all samples, including those that belong to no pair."""
    samples = [Recording(a) for t in recordings for a in (t.states, t.successors) if a is not None]
    return reduce([RangeOfSamples()], samples, Pairing.of(samples, 0))[0]
