"""Clusters that are hidden states: their labels use the neighbours in time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ...recordings.inputs import Labels
from ...recordings.pairs import Recording
from ...recordings.sequences import Sequences
from ...spaces.domains import Array, Axis
from ...spaces.partitions import Partition, PointMasses
from ...spaces.points import flatten
from ...spectral.clustering import Clustering, Clusters, clusters_of
from ...spectral.dynamics import Dynamics
from ...spectral.regions import NearestCenter, Regions, central_points
from ..timescales.correlations import jackknife_error
from ..timescales.features import Features
from .counting import Split
from .hidden_chain import HiddenChain, fit_chain

# Noise that stays correlated for longer than this share of the shortest timescale is taken to be
# structure within the states.
_LONGEST_NOISE = 0.1
_WHITE = 0.1  # a smaller correlation of the noise comes from wrong labels
_DIFFERENCE_STEP = 1e-3  # of the axis, for the slope at a boundary


class HiddenClusters(Clusters):
    """The states of a hidden Markov chain.

    The embedding of the rule, less the first centre and plus (1, 0, ...), estimates the probability
    of each state from one sample alone.
    """

    def __init__(
        self, rule: NearestCenter, dynamics: Dynamics, chain: HiddenChain, labels: Labels | None
    ) -> None:
        matrix = np.linalg.matrix_power(chain.transitions, int(dynamics.lag)).copy()
        super().__init__(Regions(rule, dynamics.support), dynamics, matrix, labels)
        self.chain = chain

    def label_recording(self, recording: Recording) -> Array:
        filled, places = recording.filled()
        return self.chain.decode(filled.states, filled.breaks)[places]

    def memberships(self, x: ArrayLike) -> Array:
        points, shape = flatten(self.regions.domain, x)
        return Sequences(points, points[:0]).table(self.probabilities, np.nan).reshape(*shape, -1)

    def probabilities(self, points: Array) -> Array:
        """Return the probability of each state, from each point alone."""
        rule = self.regions.rule
        estimates = rule.embedding.evaluate(points) - rule.centers[0] + np.eye(len(rule))[0]
        shares = np.maximum(estimates, 0)
        return shares / shares.sum(axis=-1, keepdims=True)


class HiddenClustering(Clustering):
    """A `Clustering` into the states of a hidden Markov chain."""

    _clusters: HiddenClusters

    def __init__(
        self,
        rule: NearestCenter,
        dynamics: Dynamics,
        chain: HiddenChain,
        labels: Labels | None = None,
    ) -> None:
        self._clusters = HiddenClusters(rule, dynamics, chain, labels)

    @property
    def populations(self) -> Array:
        return self._clusters.chain.populations.copy()

    @property
    def dwell_times(self) -> Array:
        transitions = self._clusters.chain.transitions
        return 1 / np.where(np.eye(self.n_clusters), 0, transitions).sum(axis=1)

    @property
    def representatives(self) -> Array:
        points, weights = self._clusters.dynamics.support
        shares = weights[:, None] * self._clusters.probabilities(points)
        return central_points(self.domain, points, shares)


def chain_of(clustering: HiddenClustering) -> HiddenChain:
    """Return the hidden chain behind a clustering."""
    return clustering._clusters.chain


class HiddenStates:
    """The best hidden chain from several first labellings, and what follows from it."""

    def __init__(
        self, split: Split, others: Sequence[Array], boxes: Partition, dynamics: Dynamics
    ) -> None:
        features, count = split.features, split.count
        self._features, redundancy = features, _redundancy(split)
        fits = [
            fit_chain(features.samples, boxes, labels, count, redundancy)
            for labels in (split.labels, *others)
        ]
        chain, posterior, _ = max(fits, key=lambda fit: fit[2])
        gram, products = _sums(features, posterior.probabilities, slice(None))
        self._slopes = np.linalg.pinv(gram) @ products  # of the probabilities on the functions
        position = self._clustering(chain, dynamics).representatives.reshape(count, -1)[:, 0]
        order = np.argsort(position, kind="stable")
        self._slopes, self.posterior = self._slopes[:, order], posterior.reordered(order)
        self.chain = chain.reordered(order)
        self.clustering = self._clustering(self.chain, dynamics)

    def _clustering(self, chain: HiddenChain, dynamics: Dynamics) -> HiddenClustering:
        features = self._features
        embedding = features.functions.linear_combinations(self._slopes[1:])
        offsets = self._slopes[0] - features.mean @ self._slopes[1:]
        rule = NearestCenter(embedding, np.eye(len(offsets)) - offsets)
        return HiddenClustering(rule, dynamics, chain)

    @property
    def basis(self) -> Array:
        """The coefficients of the functions that tell the states apart."""
        return np.linalg.svd(self._slopes[1:], full_matrices=False)[0][:, : len(self._slopes.T) - 1]

    def transition_errors(self) -> Array:
        """Return the standard errors of the transition matrix, for steps of the analysis."""
        lag, matrix = clusters_of(self.clustering).dynamics.lag, self.chain.transitions
        errors = self.posterior.transition_errors()
        if lag == 1:
            return errors
        # Each step that leaves a state moves by its own error, at the cost of staying.
        variances = np.zeros_like(matrix)
        for i, j in zip(*np.nonzero(1 - np.eye(len(matrix)))):
            moved = matrix.copy()
            moved[i, j], moved[i, i] = moved[i, j] + errors[i, j], moved[i, i] - errors[i, j]
            variances += (
                np.linalg.matrix_power(moved, int(lag)) - self.clustering.transition_matrix
            ) ** 2
        return np.sqrt(variances)

    def boundary_errors(self) -> Array:
        """Return the standard errors of the boundaries, from leaving out each block of time."""
        regions = clusters_of(self.clustering).regions
        if not isinstance(regions.domain, Axis):
            return np.empty(0)
        features, (boundaries, labels) = self._features, regions.intervals
        blocks, step = features.samples.blocks, _DIFFERENCE_STEP * regions.domain.length

        def lead(slopes: Array, x: Array) -> Array:
            chances = (
                slopes[0]
                + (features.functions.evaluate(regions.domain.factors[0].wrap(x)) - features.mean)
                @ slopes[1:]
            )
            index = np.arange(len(x))
            return chances[index, labels[1:]] - chances[index, labels[:-1]]

        sums = [
            _sums(features, self.posterior.probabilities, slice(*ends))
            for ends in pairwise(blocks.searchsorted(np.arange(blocks[-1] + 2)))
        ]
        grams, products = map(np.array, zip(*sums))
        replicates = np.linalg.pinv(grams.sum(0) - grams) @ (products.sum(0) - products)
        rise = lead(self._slopes, boundaries + step) - lead(self._slopes, boundaries - step)
        errors = jackknife_error(np.array([lead(each, boundaries) for each in replicates]))
        errors = np.minimum(errors * 2 * step / np.maximum(rise, 1e-300), regions.domain.length)
        if isinstance(boxes := self.chain.boxes, PointMasses):
            # A boundary that only sets a point mass apart cannot move.
            errors[np.abs(boundaries[:, None] - boxes.values).min(axis=1) < step] = 0
        return errors


def _sums(features: Features, probabilities: Array, rows: slice) -> tuple[Array, Array]:
    design = np.vstack([features.samples.valid[rows], features.values[rows].T])
    return design @ design.T, design @ probabilities[rows]


def _redundancy(split: Split) -> float:
    """Return the integrated autocorrelation time of the noise within the states."""
    features, labels = split.features, split.labels
    values = np.array([each.coefficients for each in split.processes]) @ features.values.T
    valid = features.samples.valid
    sizes = np.maximum(np.bincount(labels, valid), 1)
    noise = np.array([x - (np.bincount(labels, x) / sizes)[labels] for x in values])
    starts = features.samples.starts(1)
    starts = starts[labels[starts] == labels[starts + 1]]
    before, after = noise.take(starts, axis=1), noise.take(starts + 1, axis=1)
    correlation = np.vdot(before, after) / (np.vdot(before, before) + 1e-9)
    if correlation < _WHITE:
        return 1.0
    longest = max(1, _LONGEST_NOISE * split.processes[-1].timescale)
    return float(min((1 + correlation) / max(1 - correlation, 1e-9), longest))
