"""Counts of pairs between boxes in each block of time, on which choices are cheap to try."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data import adaptive
from ..data.dataset import Dataset
from ..data.density import estimate_density
from ..data.pairs import Pairs
from ..errors import InputError
from ..spaces.domains import Array
from ..spaces.functions import Function
from .autoregression import Autoregression
from .geometry import Geometry, Line

FOLDS = 5
PRIOR_PAIRS = 3  # spread over the whole domain, so that no step is impossible
FEWEST_PAIRS, _FEWEST_BLOCKS = 20, 3
# Enough boxes to resolve the largest candidate, and few enough for each score to be quick.
_BOXES_ON_A_LINE = 160
_FEWEST_BOXES, _MOST_BOXES, _SAMPLES_PER_BOX = 4, 400, 8
_SCORED_PAIRS = 25_000


class BoxCounts:
    """The pairs, counted between a few hundred boxes in each block of time.

    Attributes
    ----------
    boxes : Partition
    points : ndarray
        The mean of the samples in each box.
    counts : ndarray, shape (blocks, boxes, boxes)
        Scaled to add up to the effective number of pairs that were counted.
    """

    def __init__(self, data: Dataset, geometry: Geometry) -> None:
        self.data, samples = data, data.points
        size = int(np.clip(len(samples) // _SAMPLES_PER_BOX, _FEWEST_BOXES, _MOST_BOXES))
        size = _BOXES_ON_A_LINE if geometry.dimension == 1 else size
        self.boxes, self.is_line = geometry.boxes(size), isinstance(geometry, Line)
        self.points = adaptive.representatives(self.boxes, samples)
        counts = data.source.counts(self.boxes, blocked=True)
        self.n_pairs = data.source.counted_pairs
        self.counts = counts * (self.n_pairs / counts.sum())
        if self.n_pairs < FEWEST_PAIRS or len(self.occupied) < _FEWEST_BLOCKS:
            raise InputError(
                f"The signal is too short: it has {self.n_pairs:.0f} pairs, and analyze needs "
                f"{FEWEST_PAIRS}, spread over its length. Pass a longer one, or trim its gaps."
            )

    @cached_property
    def masses(self) -> Array:
        """How many pairs begin or end in each box, each end counting half."""
        total = self.counts.sum(axis=0)
        return (total.sum(axis=0) + total.sum(axis=1)) / 2

    @cached_property
    def occupied(self) -> Array:
        """The blocks that hold any pairs."""
        return np.flatnonzero(self.counts.any(axis=(1, 2)))

    @cached_property
    def held_out(self) -> Array:
        """For each fold, whether it holds each block out: two long stretches, far apart."""
        place = np.arange(len(self.occupied)) * min(2 * FOLDS, len(self.occupied))
        fold = np.full(len(self.counts), -1)
        fold[self.occupied] = place // len(self.occupied) % FOLDS
        return np.equal.outer(np.unique(fold[self.occupied]), fold)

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
        for held in self.held_out:
            train, test = (self.counts[chosen].sum(axis=0) for chosen in (~held, held))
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
