"""Error bars, from drawing blocks of time with replacement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.dataset import Dataset
from ..data.moments import Moments
from ..errors import InputError
from ..spaces.domains import Array, Axis
from ..spaces.function_sets import Functions
from ..spaces.point_masses import PointMasses
from ..spectral.clustering import Clustering, stochastic
from ..spectral.dynamics import timescales
from ..spectral.galerkin_problem import GalerkinProblem
from ..spectral.kmeans import lloyd, nearest
from .box_counts import BoxCounts

_REPLICATES = 200  # a standard error is then known to 5%
_FEWER_REPLICATES, _LARGE_DICTIONARY = 80, 64  # each replicate is an eigenproblem of that size
_FEWEST_GROUPS = 8
_TIMESCALES_PER_GROUP = 2  # groups this long are nearly independent


def padded_spectrum(moments: Moments, reversible: bool, scales: Array) -> tuple[Array, Array]:
    """Return the slow spectrum's values and coefficients, padded with zeros to the full size.

    Replicates may differ in how many of the dictionary's functions are independent.
    """
    found = GalerkinProblem(moments.means(), scales).slow_spectrum(reversible)
    missing = len(scales) - len(found.values)
    if not missing:
        return found.values, found.left
    return np.pad(found.values, (0, missing)), np.pad(found.left, [(0, 0), (0, missing)])


@dataclass(frozen=True, eq=False)
class Draws:
    """How often each replicate holds each block. Neighbouring blocks may be drawn as one group."""

    multiplicities: Array
    groups: int

    @classmethod
    def of(cls, weights: Array, timescale: float, replicates: int) -> Draws:
        """Group blocks with these weights until each spans two timescales, given in blocks."""
        occupied = np.flatnonzero(weights > 0)
        groups = int(
            min(
                len(occupied),
                max(_FEWEST_GROUPS, len(occupied) / max(_TIMESCALES_PER_GROUP * timescale, 1)),
            )
        )
        drawn = np.random.default_rng(0).multinomial(
            groups, np.full(groups, 1 / groups), replicates
        )
        multiplicities = np.zeros((replicates, len(weights)))
        multiplicities[:, occupied] = drawn[:, np.arange(len(occupied)) * groups // len(occupied)]
        return cls(multiplicities, groups)

    def error(self, replicates: Array) -> Array:
        """Return the standard error of what the replicates along the first axis estimate."""
        return np.std(replicates, axis=0) * np.sqrt(self.groups / max(self.groups - 1, 1))


def half_width(level: float, groups: int) -> float:
    """Return how many standard errors an interval reaches to each side, by Student's t."""
    from scipy.special import stdtrit

    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as in 0.95, not {level!r}.")
    return float(stdtrit(max(groups - 1, 1), (1 + level) / 2))


class Bootstrap:
    """The spectrum of each replicate, and from it that replicate's own clusters."""

    def __init__(self, data: Dataset, functions: Functions, values: Array) -> None:
        blocks, self._functions = data.block_moments(functions), functions
        slowest = timescales(np.abs(values[1:2]).sum(), data.lag)
        self.timescale = float(slowest / data.source.bounds[1])  # in blocks
        count = _REPLICATES if len(functions) <= _LARGE_DICTIONARY else _FEWER_REPLICATES
        self.draws = Draws.of(blocks.weight, self.timescale, count)
        replicates = map(blocks.weighted_sum, self.draws.multiplicities)
        fits = [
            padded_spectrum(moments, data.reversible, functions.scales) for moments in replicates
        ]
        self._coefficients = [coefficients for _, coefficients in fits]
        errors = self.draws.error(np.array([found for found, _ in fits]))
        # A reduced dictionary has fewer values: those from both ends.
        index = np.arange(len(values))
        if len(errors) < len(values):
            index = np.where(values < 0, np.maximum(index - len(values), -len(errors)), index)
        self.value_errors = errors[np.minimum(index, len(errors) - 1)]

    def cluster_errors(self, clustering: Clustering, binned: BoxCounts) -> tuple[Array, Array]:
        """Return the standard errors of the boundaries and of the transition probabilities."""
        n, (points, weights) = clustering.n_clusters, clustering.dynamics.support
        if n == 1:
            return np.empty(0), np.zeros((1, 1))
        values, box = self._functions.evaluate(points), binned.boxes.locate(points)
        in_cluster, starts = (
            np.eye(n)[clustering.regions.support_labels].T * weights,
            binned.counts.sum(axis=2),
        )
        unsupported = 1e-12 * np.eye(n)[clustering.regions.locate(binned.points)]
        boundaries, transitions = [], []
        for multiplicities, coefficients in zip(self.draws.multiplicities, self._coefficients):
            embedded = values @ coefficients[:, :n]
            drawn = weights * (multiplicities @ starts / np.maximum(starts.sum(axis=0), 1e-12))[box]
            centers = lloyd(
                embedded, drawn, in_cluster @ embedded / in_cluster.sum(axis=1)[:, None]
            )
            member = unsupported.copy()
            np.add.at(member, (box, nearest(embedded, centers)), weights)
            member /= member.sum(axis=1, keepdims=True)
            counts = np.tensordot(multiplicities, binned.counts, 1)
            transitions.append(stochastic(member.T @ counts @ member))
            boundaries.append(_shifts(clustering, embedded, centers))
        # A step that was never seen is still uncertain by about one count.
        one_count = 1 / np.maximum(clustering.populations * binned.n_pairs, 1)[:, None]
        errors = np.maximum(self.draws.error(np.array(transitions)), one_count)
        return self.draws.error(np.array(boundaries)), errors


def _shifts(clustering: Clustering, embedded: Array, centers: Array) -> list[float]:
    """Return how far each boundary moves with a replicate's embedding of the support."""
    axis, points = clustering.domain, clustering.dynamics.support[0]
    if not isinstance(axis, Axis):
        return []
    boundaries, labels = clustering.regions.intervals
    boxes = clustering.dynamics.boxes
    if isinstance(boxes, PointMasses) and boxes.cells is None:  # they only separate the values
        return [0.0] * len(boundaries)
    distances = (centers**2).sum(axis=1) - 2 * embedded @ centers.T
    shifts = []
    for boundary, left, right in zip(boundaries, labels, labels[1:]):
        offsets = axis.difference(points, boundary)
        order = np.argsort(offsets)
        offsets, lead = offsets[order], (distances[:, left] - distances[:, right])[order]
        at = np.flatnonzero((lead[:-1] <= 0) & (lead[1:] > 0))
        roots = offsets[at] - lead[at] * np.diff(offsets)[at] / np.diff(lead)[at]
        shifts.append(roots[np.abs(roots).argmin()] if len(at) else np.ptp(offsets) / 2)
    return shifts
