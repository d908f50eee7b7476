"""Error bars, from drawing blocks of time with replacement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.dataset import Dataset
from ...data.moments import BlockCounts
from ...errors import InputError
from ...spaces.domains import Array, Axis
from ...spaces.families import Family
from ...spaces.partitions import PointMasses
from ...spectral.clusterer import lloyd, memberships
from ...spectral.clustering import Clustering, clusters_of, stochastic
from ...spectral.dynamics import timescales
from ...spectral.galerkin import GalerkinProblem, Moments
from .box_counts import BinnedPairs

_SPARE = 6  # functions beyond those that are asked for, with which the last of them may mix
_RIDGE = 1e-9  # a function that a replicate never sees then gets the value 0
_TIED = 1e-6  # between values that are closer than this, a perturbation means nothing

_REPLICATES = 200  # a standard error is then known to 5%
_FEWER_REPLICATES, _LARGE_DICTIONARY = 80, 64  # the cost of a replicate grows with the dictionary
_FEWEST_GROUPS = 8
_TIMESCALES_PER_GROUP = 2  # groups this long are nearly independent


class Replicates:
    """The leading values and functions of each weighted sum of the blocks.

    At least `count` values from the top are solved for, and all negative ones below `-floor`.

    Attributes
    ----------
    whole : Spectrum
        That of all blocks, each counted once.
    values : ndarray, shape (replicates, len(whole.values))
        A value that was not solved for is that of the whole.
    """

    def __init__(
        self,
        blocks: Moments,
        scales: Array,
        reversible: bool,
        multiplicities: Array,
        count: int,
        floor: float = np.inf,
    ) -> None:
        self.whole = GalerkinProblem(blocks.total().means(), scales).slow_spectrum(reversible)
        values, left, right = self.whole.values, self.whole.left, self.whole.right
        self._blocks, self._reversible = blocks, reversible
        self._shares = multiplicities / (multiplicities @ blocks.weight)[:, None]
        top, bottom = min(count + _SPARE, len(values)), int(np.sum(values < -floor))
        bottom += _SPARE * (bottom > 0)
        place = np.arange(len(values))
        solved = self._solved = (place < top) | (place >= len(values) - bottom)
        u, v = left[:, solved], right[:, solved]
        into_left = _orthonormal(self._sum(u, blocks.xx, u))
        into_right = into_left if reversible else _orthonormal(self._sum(v, blocks.yy, v))
        core = into_left.swapaxes(1, 2) @ self._sum(u, blocks.xy, v) @ into_right
        if reversible:
            found, a = (each[..., ::-1] for each in np.linalg.eigh(core))
            b = a
        else:
            a, found, transposed = np.linalg.svd(core)
            b = transposed.swapaxes(1, 2)
        self._left, self._right = into_left @ a, into_right @ b
        self.values = np.tile(values, (len(found), 1))
        self.values[:, solved] = found

    def perturbed(self, chosen: Array) -> Array:
        """Return some values of each replicate, those that were not solved for to first order."""
        blocks, values, rest = self._blocks, self.values.copy(), chosen[~self._solved[chosen]]
        u, v = self.whole.left[:, rest], self.whole.right[:, rest]

        def diagonal(left: Array, matrices: Array, right: Array) -> Array:
            return self._shares @ np.einsum("bij,ij->bj", matrices @ right, left)

        # The change of a value s is u^T Cxy v - s (u^T Cxx u + v^T Cyy v) / 2.
        starts = diagonal(u, blocks.xx, u)
        ends = starts if self._reversible else diagonal(v, blocks.yy, v)
        values[:, rest] += diagonal(u, blocks.xy, v) - values[:, rest] * (starts + ends) / 2
        return values[:, chosen]

    def _sum(self, left: Array, matrices: Array, right: Array) -> Array:
        """Return ``left.T @ matrix @ right`` for the mean matrix of each replicate."""
        return np.tensordot(self._shares, left.T @ (matrices @ right), 1)

    def functions(self, count: int) -> Array:
        """Return the coefficients of each replicate's first functions of a step's start."""
        blocks, whole, solved = self._blocks, self.whole, self._solved
        (u, other_u), (v, other_v) = (
            (f[:, solved], f[:, ~solved]) for f in (whole.left, whole.right)
        )
        a, b, own = self._left[..., :count], self._right[..., :count], self.values[:, None, :count]
        others, leading = whole.values[~solved, None], whole.values[:count]
        residuals = self._sum(other_u, blocks.xy, v) @ b - own * (
            self._sum(other_u, blocks.xx, u) @ a
        )
        if not self._reversible:
            back = self._sum(other_v, blocks.xy.swapaxes(1, 2), u) @ a
            back -= own * (self._sum(other_v, blocks.yy, v) @ b)
            residuals = (leading * residuals + others * back) / np.maximum(leading + others, _TIED)
        gaps = np.where(leading - others > _TIED, leading - others, np.inf)
        return u @ a + other_u @ (residuals / gaps)


def _orthonormal(grams: Array) -> Array:
    """Return an orthonormal basis for each Gram matrix, which is near the identity."""
    ridge = _RIDGE * np.eye(grams.shape[1])
    try:
        return np.linalg.inv(np.linalg.cholesky(grams + ridge)).swapaxes(1, 2)
    except np.linalg.LinAlgError:  # rounding made a direction that is not seen negative
        sizes, vectors = np.linalg.eigh(grams)
        return vectors / np.sqrt(np.abs(sizes) + _RIDGE)[:, None]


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

    def __init__(
        self, data: Dataset, functions: Family, values: Array, count: int, floor: float
    ) -> None:
        """Solve for the first `count` values, and for the negative ones below `-floor`."""
        blocks, self._functions = data.block_moments(functions), functions
        self.blocks = blocks
        slowest = timescales(np.abs(values[1:2]).sum(), data.lag)
        self.timescale = float(slowest / data.source.bounds[1])  # in blocks
        large = len(functions) > _LARGE_DICTIONARY or data.domain.dimension > 1
        self.draws = Draws.of(
            blocks.weight, self.timescale, _FEWER_REPLICATES if large else _REPLICATES
        )
        self._replicates = Replicates(
            blocks, functions.scales, data.reversible, self.draws.multiplicities, count, floor
        )
        self._values = values

    def value_errors(self, chosen: Array) -> Array:
        """Return the standard errors of the values with these indices."""
        values, own = self._values, len(self._replicates.whole.values)
        if own < len(values):  # a reduced dictionary has fewer values: those from both ends
            from_the_end = np.maximum(chosen + own - len(values), 0)
            chosen = np.where(values[chosen] < 0, from_the_end, chosen)
        return self.draws.error(self._replicates.perturbed(np.minimum(chosen, own - 1)))

    def cluster_errors(self, clustering: Clustering, binned: BinnedPairs) -> tuple[Array, Array]:
        """Return the standard errors of the boundaries and of the transition probabilities."""
        n, (points, weights) = clustering.n_clusters, clusters_of(clustering).dynamics.support
        if n == 1:
            return np.empty(0), np.zeros((1, 1))
        multiplicities, box = self.draws.multiplicities, binned.boxes.locate(points)
        values, coefficients = self._functions.evaluate(points), self._replicates.functions(n)
        embedded = np.tensordot(coefficients, values, (1, 1)).swapaxes(1, 2)
        starts = binned.starts
        drawn = weights * (multiplicities @ starts / np.maximum(starts.sum(axis=0), 1e-12))[:, box]
        in_cluster = np.eye(n)[clusters_of(clustering).regions.support_labels].T * weights
        centers = lloyd(embedded, drawn, in_cluster @ embedded / in_cluster.sum(axis=1)[:, None])
        member = _box_sums(memberships(embedded, centers), weights, box, len(binned.points))
        member += (
            ~member[0].any(axis=0)
            * np.eye(n)[:, clusters_of(clustering).regions.locate(binned.points)]
        )
        member /= member.sum(axis=1, keepdims=True)
        transitions = stochastic(_flows(member, multiplicities, binned.counts))
        # A step that was never seen is still uncertain by about one count.
        one_count = 1 / np.maximum(clustering.populations * binned.n_pairs, 1)[:, None]
        errors = np.maximum(self.draws.error(transitions), one_count)
        return self.draws.error(_shifts(clustering, embedded, centers)), errors


def _box_sums(values: Array, weights: Array, box: Array, size: int) -> Array:
    """Sum weighted values along their last axis, by the box in which each entry lies."""
    sums = [np.bincount(box, row, size) for row in values.reshape(-1, len(box)) * weights]
    return np.reshape(sums, (*values.shape[:-1], size))


def _flows(member: Array, multiplicities: Array, counts: BlockCounts) -> Array:
    """Count each replicate's steps between its clusters, which hold these shares of each box."""
    # Most boxes lie in the same clusters in all replicates, and are merged first.
    n, varies = member.shape[1], np.ptp(member, axis=0).any(axis=0)
    groups = np.vstack([member[0] * ~varies, np.eye(len(varies))[varies]])
    merged = np.tensordot(multiplicities, groups @ (counts @ groups.T), 1)
    fixed = np.broadcast_to(np.eye(n), (len(member), n, n))
    shares = np.concatenate([fixed, member[:, :, varies]], axis=2)
    return shares @ merged @ shares.swapaxes(1, 2)


def _shifts(clustering: Clustering, embedded: Array, centers: Array) -> Array:
    """Return how far each boundary, a column, moves with each replicate's embedding."""
    axis, points = clustering.domain, clusters_of(clustering).dynamics.support[0]
    if not isinstance(axis, Axis):
        return np.empty((len(centers), 0))
    boundaries, labels = clusters_of(clustering).regions.intervals
    boxes, shifts = (
        clusters_of(clustering).dynamics.boxes,
        np.zeros((len(centers), len(boundaries))),
    )
    if isinstance(boxes, PointMasses) and boxes.cells is None:  # they only separate the values
        return shifts
    distances = (centers**2).sum(axis=2, keepdims=True) - 2 * centers @ embedded.swapaxes(1, 2)
    for i, (boundary, left, right) in enumerate(zip(boundaries, labels, labels[1:])):
        offsets = axis.difference(points, boundary)
        order = np.argsort(offsets)
        offsets, lead = offsets[order], (distances[:, left] - distances[:, right])[:, order]
        crosses = (lead[:, :-1] <= 0) & (lead[:, 1:] > 0)
        rise = np.where(crosses, np.diff(lead), 1)
        roots = np.where(crosses, offsets[:-1] - lead[:, :-1] * np.diff(offsets) / rise, np.inf)
        closest = roots[np.arange(len(roots)), np.abs(roots).argmin(axis=1)]
        shifts[:, i] = np.where(crosses.any(axis=1), closest, np.ptp(offsets) / 2)
    return shifts
