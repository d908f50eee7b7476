"""Counts of pairs between boxes in each block of time, on which choices are cheap to try.

The AR(1) model on a line is the baseline of the kernel, and its fallback for rare states.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...data import adaptive
from ...data.adaptive import SampleSpacing
from ...data.dataset import Dataset
from ...data.density import estimate_density
from ...data.moments import BlockCounts
from ...errors import InputError
from ...recordings.pairs import Pairs
from ...runtime.caching import cached_property
from ...spaces.domains import Array, Axis
from ...spaces.functions import Function
from ...spaces.partitions import Partition
from ..geometry import MOST_SKETCHED, Geometry, Line

_DEGREES_OF_FREEDOM = (3, 6, 15, 100)  # from heavy tails to nearly Gaussian
_SCALE_ITERATIONS = 12
_FINEST_NOISE = 1e-6  # as a share of the axis

FOLDS = 5
PRIOR_PAIRS = 3  # spread over the whole domain, so that no step is impossible
FEWEST_PAIRS, _FEWEST_BLOCKS = 20, 3
_BOXES_ON_A_LINE = 160  # enough to resolve the largest candidate
_FEWEST_BOXES, _SAMPLES_PER_BOX = 4, 8
# In several dimensions each fold is expensive, so only as many are used as hold out so many pairs.
_ENOUGH_HELD_OUT = 9_000
_FOLD_ORDER = (1, 3, 0, 2, 4)  # the first and the last hold an end of the signal, and come late
_SCORED_PAIRS = 25_000


@dataclass(frozen=True)
class Autoregression:
    """The model y = intercept + slope * x + noise. On a circle the slope is 1.

    The noise is Gaussian with deviation `sigma`, or, as a better fit, Student's t with `scale` and
    `freedom`.
    """

    axis: Axis
    intercept: float
    slope: float
    sigma: float
    scale: float
    freedom: float

    @classmethod
    def fit(cls, axis: Axis, pairs: Pairs, walk: bool = False) -> Autoregression:
        """Fit by least squares, and the noise by maximum likelihood. A `walk` has slope 1."""
        x, y, weights = pairs.x, pairs.y, pairs.masses / pairs.masses.sum()
        if walk:
            slope, intercept = 1.0, 0.0
        elif axis.periodic:
            turn = np.angle(weights @ np.exp(2j * np.pi * (y - x) / axis.length))
            slope, intercept = 1.0, turn * axis.length / (2 * np.pi)
        else:
            centred = x - weights @ x
            variance = weights @ centred**2
            slope = weights @ (centred * (y - weights @ y)) / variance if variance else 0.0
            intercept = weights @ y - slope * (weights @ x)
        squares = axis.difference(y, intercept + slope * x) ** 2
        # Noise finer than the rounding of the data is an artefact.
        least = max(SampleSpacing(y).resolution / 2, _FINEST_NOISE * axis.length)
        sigma = max(math.sqrt(weights @ squares), least)
        fits = []
        for freedom in _DEGREES_OF_FREEDOM:
            scale = sigma
            for _ in range(_SCALE_ITERATIONS):
                trust = (freedom + 1) / (freedom + squares / scale**2)
                scale = max(math.sqrt(weights @ (trust * squares) / (weights @ trust)), least)
            fits.append((weights @ _log_student(squares, scale, freedom), scale, freedom))
        return cls(axis, intercept, slope, sigma, *max(fits)[1:])

    def _squares(self, x: Array, y: Array) -> Array:
        return self.axis.difference(y, self.intercept + self.slope * x) ** 2

    def gaussian_log_density(self, pairs: Pairs) -> Array:
        """Return log p(x, y) of the textbook model, on a circle cut off at half a turn."""
        reach = self.axis.length / (2 * self.sigma) if self.axis.periodic else math.inf
        area = self.sigma * math.sqrt(2 * math.pi) * math.erf(reach / math.sqrt(2))
        return -self._squares(pairs.x, pairs.y) / (2 * self.sigma**2) - math.log(area)

    def table(self, points: Array, volumes: Array) -> Array:
        """Return the heavy-tailed p between points, normalised with these quadrature weights."""
        logs = _log_student(self._squares(points[:, None], points), self.scale, self.freedom)
        values = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))
        return values / (values @ volumes)[:, None]


def _log_student(squares: Array, scale: float, freedom: float) -> Array:
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    constant -= math.log(scale * math.sqrt(math.pi * freedom))
    return constant - (freedom + 1) / 2 * np.log1p(squares / (freedom * scale**2))


def sketch_boxes(data: Dataset, geometry: Geometry) -> Partition:
    """Return the boxes between which `BinnedPairs` counts."""
    size = int(np.clip(len(data.points) // _SAMPLES_PER_BOX, _FEWEST_BOXES, MOST_SKETCHED))
    return geometry.sketch(_BOXES_ON_A_LINE if geometry.dimension == 1 else size)


class BinnedPairs:
    """The pairs, counted between a few hundred boxes in each block of time.

    Attributes
    ----------
    boxes : Partition
    points : ndarray
        The mean of the samples in each box.
    counts : BlockCounts
        Scaled to add up to the effective number of pairs that were counted.
    starts : ndarray, shape (blocks, boxes)
        How many of them begin in each box.
    """

    def __init__(self, data: Dataset, geometry: Geometry, boxes: Partition) -> None:
        self.data, self.boxes, self.is_line = data, boxes, isinstance(geometry, Line)
        self.points = adaptive.representatives(boxes, data.points)
        self.counts, self.n_pairs = data.block_counts(boxes), data.source.counted_pairs
        self.starts = self.counts @ np.ones(len(boxes))
        if (scale := self.n_pairs / self.starts.sum()) != 1:
            self.counts, self.starts = BlockCounts(scale * self.counts.matrix), scale * self.starts
        if self.n_pairs < FEWEST_PAIRS or len(self.occupied) < _FEWEST_BLOCKS:
            raise InputError(
                f"The signal is too short: it has {self.n_pairs:.0f} pairs, and analyze needs "
                f"{FEWEST_PAIRS}, spread over its length. Pass a longer one, or trim its gaps."
            )

    @cached_property
    def total(self) -> Array:
        """The counts of all blocks together."""
        return self.counts.total()

    @cached_property
    def masses(self) -> Array:
        """How many pairs begin or end in each box, each end counting half."""
        return (self.total.sum(axis=0) + self.total.sum(axis=1)) / 2

    @cached_property
    def occupied(self) -> Array:
        """The blocks that hold any pairs."""
        return np.flatnonzero(self.starts.any(axis=1))

    @cached_property
    def held_out(self) -> Array:
        """For each fold, whether it holds each block out: two long stretches, far apart."""
        place = np.arange(len(self.occupied)) * min(2 * FOLDS, len(self.occupied))
        fold = np.full(len(self.counts), -1)
        fold[self.occupied] = place // len(self.occupied) % FOLDS
        return np.equal.outer(np.unique(fold[self.occupied]), fold)

    @cached_property
    def used_folds(self) -> Array:
        """The rows of `held_out` by which choices are made."""
        if self.data.domain.dimension == 1:
            return self.held_out
        order = [fold for fold in _FOLD_ORDER if fold < len(self.held_out)]
        return self.held_out[order[: math.ceil(FOLDS * _ENOUGH_HELD_OUT / self.n_pairs)]]

    @cached_property
    def pairs(self) -> Pairs:
        """A subsample of the pairs themselves."""
        pairs = self.data.source.subsample
        return pairs[:: -(-len(pairs) // _SCORED_PAIRS)]

    def folds(self, reversible: bool) -> list[Fold]:
        """Split the data for cross-validation."""
        pairs = self.pairs
        block = np.searchsorted(self.data.source.bounds, pairs.positions, side="right") - 1
        found = []
        for held in self.used_folds:
            test = self.counts.total(held)
            train = np.maximum(self.total - test, 0)
            train = (train + train.T) / 2 if reversible else train
            nu = estimate_density(self.boxes, train.sum(axis=0))
            separate = self.data.has_separate_pairs and not reversible
            mu = estimate_density(self.boxes, train.sum(axis=1)) if separate else nu
            axis = self.data.domain.factors[0]
            line = Autoregression.fit(axis, pairs[~held[block]]) if self.is_line else None
            found.append(Fold(held, train, test, pairs[held[block]], mu, nu, line))
        return found


@dataclass(frozen=True, eq=False)
class Fold:
    """One split: the blocks and pairs held out, and the estimates from the rest."""

    held: Array
    train: Array
    test: Array
    test_pairs: Pairs
    mu: Function
    nu: Function
    autoregression: Autoregression | None  # for measurements on a line
