"""How many hidden states there are, and a first label for each sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...runtime.caching import cached_property
from ...spaces.domains import Array
from ...spaces.l2 import whiten
from ...spectral.clusterer import cluster_points, nearest
from ...spectral.clustering import Clustering, clusters_of
from ...spectral.gap import shows_barrier
from ..timescales.correlations import TICAComponents
from ..timescales.features import Features
from ..timescales.processes import SlowProcess, slow_processes

_MOST_STATES = 10
_CLUSTERED_SAMPLES, _RESTARTS = 3000, 4
# In standard deviations: the sampling error of a centre. Where there are no states, the centres
# would keep wandering by less than this for a long time.
_SETTLED = 0.02
# Splitting a Gaussian in two leaves 0.36 of its variance, and a uniform distribution 0.25. So
# states must leave less. A sine wave, and diffusion between two walls, leave 0.19.
_CRISP, VERY_CRISP = 0.25, 0.13
_TWO_STATE_GAP = 5.0  # ratio of the first two timescales; diffusion between walls has 4
_NEGLIGIBLE = 0.25  # a next process is ignored if its correlation is this much smaller
_FEWEST_VISITS = 4  # of a small state; one that is seen less often may be a single accident
_SMALL_STATE = 0.1
_WEAKEST_AMPLITUDE = 0.01


@dataclass(frozen=True, eq=False)
class Split:
    """Labels from k-means on slow functions that were smoothed in time.

    `within_variance_ratio` is the largest share of variance, in any direction, within the states.
    """

    features: Features
    processes: list[SlowProcess]
    labels: Array
    within_variance_ratio: float

    @property
    def count(self) -> int:
        """The number of states."""
        return len(self.processes) + 1

    @property
    def is_distinct(self) -> bool:
        """Whether the smoothed functions gather at one level for each state."""
        return self.within_variance_ratio < _CRISP

    @cached_property
    def has_rare_state(self) -> bool:
        """Whether some state is both small and seldom entered."""
        samples = self.features.samples
        # Flickering at a border is no new visit, so only every so many samples are looked at.
        step = max(1, int(self.processes[-1].timescale / 2))
        labels = self.labels[samples.valid][::step]
        visits = np.bincount(labels[np.diff(labels, prepend=-1) != 0], minlength=self.count)
        shares = np.bincount(labels, minlength=self.count) / len(labels)
        return bool(np.any((visits < _FEWEST_VISITS) & (shares < _SMALL_STATE)))


def smoothed(features: Features, processes: list[SlowProcess]) -> Array:
    """Return the best linear estimate of each process from all samples (a Wiener smoother)."""
    samples = features.samples
    values = features.values @ np.transpose([process.coefficients for process in processes])
    rate = np.exp(-1 / np.maximum([process.timescale for process in processes], 0.1))
    signal = np.maximum([process.amplitude for process in processes], _WEAKEST_AMPLITUDE)
    b = (1 + rate**2 + signal / np.maximum(1 - signal, 1e-9) * (1 - rate**2)) / rate
    decay = 2 / (b + np.sqrt(np.maximum(b * b - 4, 0)))
    return samples.decaying_means(values, decay)


def split_along(features: Features, basis: Array, reversible: bool) -> Split:
    """Divide the samples into one more state than there are columns in `basis`."""
    processes, valid = slow_processes(features.levels, basis, reversible), features.samples.valid
    embedded = smoothed(features, processes)
    embedded -= valid @ embedded / valid.sum()
    few = embedded[np.flatnonzero(valid)[:: -(-valid.sum() // _CLUSTERED_SAMPLES)]]
    whitening = whiten(few.T @ few / len(few))
    few, embedded = few @ whitening, embedded @ whitening
    found = cluster_points(few, len(processes) + 1, restarts=_RESTARTS, tolerance=_SETTLED)
    # The whitened variance is 1 in each direction, unless one of them was lost.
    ratio = found.within_variance if few.shape[1] == len(processes) else 1.0
    return Split(features, processes, nearest(embedded, found.centers), ratio)


def split_of_clusters(
    features: Features, clustering: Clustering, reversible: bool, most: int | None = None
) -> Split:
    """Label the samples one by one, and find the processes that tell these clusters apart.

    If only the processes are wanted, at `most` so many evenly spaced samples need be labelled.
    """
    step, count = -(-len(features.samples) // most) if most else 1, clustering.n_clusters
    labels = features.samples.every(step).table(clusters_of(clustering).regions.locate)
    means = np.array([np.bincount(labels, column, count) for column in features.values[::step].T])
    basis = np.linalg.svd(means, full_matrices=False)[0][:, : count - 1]
    return Split(features, slow_processes(features.levels, basis, reversible), labels, 0.0)


def count_states(features: Features, reversible: bool, drifts: bool) -> Split | None:
    """Return the split into the most states that are distinct, or None if there is none.

    A trend or an oscillation (`drifts`) also makes a slow function dwell near its extremes, so
    states must then be more distinct.
    """
    for rank in range(min(_MOST_STATES - 1, len(features.mean)), 0, -1):
        # The function that stands out most may be a weak drift, so the strongest one is tried too.
        strongest = max(features.directions, key=lambda each: each.correlations[0])
        others = [strongest] if rank == 1 and not drifts else []
        for directions in dict.fromkeys([features.leading(rank), *others]):
            if directions.count < rank:
                continue
            try:
                split = split_along(features, directions.vectors[:, :rank], reversible)
            except InputError:  # the functions take too few different values
                continue
            if _are_states(split, directions, reversible, drifts):
                return split
    return None


def _are_states(split: Split, directions: TICAComponents, reversible: bool, drifts: bool) -> bool:
    if split.has_rare_state or not all(process.decays for process in split.processes):
        return False
    if drifts or split.within_variance_ratio < VERY_CRISP:
        return split.within_variance_ratio < VERY_CRISP
    if split.count > 2 or _has_gap(split, directions, reversible):
        return split.is_distinct
    length = split.features.samples.valid.sum() / split.processes[0].timescale
    return shows_barrier(split.within_variance_ratio, length)


def _has_gap(split: Split, directions: TICAComponents, reversible: bool) -> bool:
    """Say whether the slowest process stands alone."""
    correlations = directions.correlations
    if directions.count < 2 or correlations[1] < _NEGLIGIBLE * correlations[0]:
        return True
    following = slow_processes(split.features.levels, directions.vectors[:, 1:2], reversible)[0]
    return split.processes[0].timescale > _TWO_STATE_GAP * following.timescale
