"""The three matrices that every operator on data is built from, and their direct evaluation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from .pairs import Pairs

# Rows that are evaluated at once: enough to hide Python's overhead, and few enough for the cache.
_FEWEST_ROWS = 512
_CACHED_VALUES = 2**15
_MOST_VALUES = 2**20


class Labelling(Protocol):
    """Anything that sorts points into numbered sets: a partition, or clusters."""

    def __len__(self) -> int: ...

    def locate(self, points: Array) -> Array:
        """Return the number of the set that holds each point."""


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums of phi(x) phi(x)^T, phi(x) phi(y)^T, phi(y) phi(y)^T and 1 over the pairs (x, y).

    Moments add, which is how threads, chunks, cross-validation and the bootstrap combine them.
    With a leading axis, they hold one sum for each block of time.
    """

    xx: Array
    xy: Array
    yy: Array
    weight: Array = field(default_factory=lambda: np.ones(()))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.xx, self.xy, self.yy, self.weight))

    def __add__(self, other: Moments) -> Moments:
        return Moments(*(a + b for a, b in zip(self, other)))

    @staticmethod
    def stack(blocks: Sequence[Moments]) -> Moments:
        """Put the moments of several blocks along a leading axis."""
        return Moments(*map(np.stack, zip(*blocks)))

    @staticmethod
    def of_counts(counts: Array, values: Array | None = None) -> Moments:
        """Return the moments of the sets' indicators, or of functions with these values on them."""
        if values is None:
            eye = np.eye(counts.shape[-1])
            xx, yy = (counts.sum(axis=axis)[..., None] * eye for axis in (-1, -2))
            return Moments(xx, counts, yy, counts.sum(axis=(-1, -2)))
        xx, yy = ((values.T * counts.sum(axis=axis)[..., None, :]) @ values for axis in (-1, -2))
        return Moments(xx, values.T @ counts @ values, yy, counts.sum(axis=(-1, -2)))

    def weighted_sum(self, multiplicities: Array) -> Moments:
        """Sum the blocks, each as often as the last axis of `multiplicities` says."""
        return Moments(*(np.tensordot(multiplicities, a, 1) for a in self))

    def total(self) -> Moments:
        """Sum the blocks."""
        return Moments(*(a.sum(axis=0) for a in self))

    def transformed(self, coefficients: Array) -> Moments:
        """Return the moments of linear combinations of the functions."""
        xx, xy, yy = (coefficients.T @ a @ coefficients for a in (self.xx, self.xy, self.yy))
        return Moments(xx, xy, yy, self.weight)

    def reversed(self) -> Moments:
        """Exchange x and y. These are the moments of the adjoint operator."""
        return Moments(self.yy, self.xy.conj().swapaxes(-1, -2), self.xx, self.weight)

    def symmetrized(self) -> Moments:
        """Count each pair half forwards and half backwards."""
        both = (self.xx + self.yy) / 2
        return Moments(both, (self.xy + self.xy.swapaxes(-1, -2)) / 2, both, self.weight)

    def lumped(self, share: float) -> Moments:
        """Move each Gram matrix by this share towards the diagonal matrix of its row sums.

        For a dictionary that sums to 1 this keeps the constants. It leads from the Galerkin
        projection (0) to a kernel smoother that is positive everywhere (1).
        """
        xx, yy = ((1 - share) * a + share * np.diag(a.sum(axis=1)) for a in (self.xx, self.yy))
        return Moments(xx, self.xy, yy, self.weight)

    def means(self) -> Moments:
        """Divide the sums by the weight, which gives Cxx, Cxy and Cyy."""
        xx, xy, yy = (a / self.weight[..., None, None] for a in (self.xx, self.xy, self.yy))
        return Moments(xx, xy, yy, self.weight / self.weight)


def evaluate_directly(functions: Functions, chunks: Iterable[Pairs]) -> Moments:
    """Sum the moments by evaluating every function at every point, a few thousand at a time."""
    n = len(functions)
    sums, weight = np.zeros((3, n, n)), 0.0
    for chunk in chunks:
        rows = max(_FEWEST_ROWS, _CACHED_VALUES // n, min(4 * chunk.shift, _MOST_VALUES // n))
        for start in range(0, len(chunk), rows):
            for total, product in zip(sums, _products(functions, chunk[start : start + rows])):
                total += product
        weight += len(chunk) if chunk.weights is None else chunk.weights.sum()
    return Moments(sums[0], sums[1], sums[2], np.asarray(weight))


def _products(functions: Functions, pairs: Pairs) -> tuple[Array, Array, Array]:
    shift = pairs.shift
    if 0 < shift < len(pairs):  # along a path, one pair's end begins a later pair
        values = functions.evaluate(np.concatenate([pairs.x, pairs.y[-shift:]]))
        before, after = values[:-shift], values[shift:]
        if pairs.weights is None:
            head, middle, tail = values[:shift], values[shift:-shift], values[-shift:]
            shared = middle.T @ middle
            return shared + head.T @ head, before.T @ after, shared + tail.T @ tail
    else:
        before, after = functions.evaluate(pairs.x), functions.evaluate(pairs.y)
    if pairs.weights is not None:
        root = np.sqrt(pairs.weights)[:, None]
        before, after = root * before, root * after
    return before.T @ before, before.T @ after, after.T @ after


def count_directly(sets: Labelling, chunks: Iterable[Pairs]) -> Array:
    """Sum the weight of the pairs that lead from each set to each set."""
    n = len(sets)
    counts = np.zeros(n * n)
    for pairs in chunks:
        counts += np.bincount(sets.locate(pairs.x) * n + sets.locate(pairs.y), pairs.weights, n * n)
    return counts.reshape(n, n)
