"""The clusters of one connected graph: their number, their functions, and their nodes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..spaces.domains import Array, Circle
from ..spectral.clusterer import cluster_points, nearest, pivoted_start, unit_rows
from ..spectral.gap import find_gap
from .process import indicators
from .spectrum import (
    REGULARIZATION,
    GraphSpectrum,
    NormalizedAdjacency,
    bethe_hessian_spectrum,
    noise_margin,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SPARE_FUNCTIONS = 3  # kept beyond those that are used, so that the spectrum shows its gap
_SAMPLE, _SAMPLE_PER_CLUSTER = 10_000, 100  # nodes on which the centres are found
_MOST_RESTARTS, _RESTART_WORK = 8, 5e7  # fewer restarts if nodes times clusters squared is large
_ROUNDS = 3  # of the block model; further ones changed little on the benchmark's networks
_LEAST_VARIANCE = 1e-4  # of the nodes around their centres; a smaller one is rounding

# The following values are on the scale of `bethe_hessian_spectrum`, where the noise ends at 1.
# After a gap this many times as wide as all the rest, values that fade into the noise are detail.
_DOMINANT_GAP, _FEWEST_FADING, _FADED = 2, 3, 1.15
# Small cliques are not above the noise, but no random graph has such a gap after such a value.
_NEAR_NOISE, _CLIQUE_GAP = 0.8, 0.5
# Hubs that cannot have more edges give a further value, with less than this share of the first.
_STRONG = 0.2
_ALIKE = 0.7  # groups of one kind give values whose excess over the noise differs by less
# A graph is about bipartite if its lowest value is this share of minus the highest.
_MIRRORED = 0.95
# In a large graph whose values are this clear, a second regularisation would only double the time.
_LARGE, _CLEAR = 50_000, 1.3
_WHOLE = 0.8  # if one region has this share of the nodes, the others are only appendages
_BETTER = 1.1  # singular functions are used if their clusters explain this many times as much


@dataclass(frozen=True)
class SpectralPartition:
    """Clusters of the nodes, with the functions that gave them."""

    points: Array
    centers: Array
    mutual_information: float
    functions: Array
    is_singular: bool


class ConnectedComponent:
    """A connected graph, and the evidence for its clusters.

    `links` are the `weights` with the two directions added, or for an undirected graph the same.
    """

    def __init__(self, weights: csr_array, links: csr_array, most: int) -> None:
        self._weights, self._links, self._most = weights, links, most
        self._directed, self.size = weights is not links, weights.shape[0]
        self._signed = bethe_hessian_spectrum(links, True, most)
        self._spectra = {False: self._signed.subset(np.argsort(-self._signed.values))}
        values = self._spectra[False].values
        self._margin = noise_margin(self.size, singular=False)
        self._outer_margin = noise_margin(self.size, singular=True)
        self.above_noise = values[values > self._margin]
        self.communities = min(most, _count(self._spectra[False], self._margin))
        self.supported = max(len(self.above_noise), self.communities)
        negative = -values[-values > self._outer_margin]
        self.negative = len(negative)
        self.strong_negative = _strong(negative, values[0])
        self.is_bipartite = bool(self.negative and negative[-1] >= _MIRRORED * values[0])
        self.is_cut_off = len(self.above_noise) + self.negative > most

    def _spectrum(self, singular: bool) -> GraphSpectrum:
        if singular and singular not in self._spectra:
            found = (
                bethe_hessian_spectrum(self._weights, False, self._most) if self._directed else None
            )
            self._spectra[True] = found or self._signed
        return self._spectra[singular]

    def singular_count(self) -> int:
        """Return the number of groups of any kind, also those whose edges lead to other groups."""
        count = self.communities + self.strong_negative
        if self._directed:
            found = self._spectrum(True)
            strong = 1 + _strong(found.values[1:], found.values[0])
            count = max(count, min(_count(found, self._outer_margin), strong))
        return min(count, self._most, self.size)

    def divide(self, k: int | None) -> SpectralPartition:
        """Find k clusters, or as many as the spectrum shows.

        Communities are preferred, unless other groups explain clearly more of the edges.
        """
        if k is None:
            rival = self.singular_count()
            # The sides of a bipartite graph would only cut each of its communities in two.
            is_mirrored = self.is_bipartite and self.communities > 1 and not self._directed
            has_rival = rival > self.communities and not is_mirrored
        else:
            rival, has_rival = k, k > self.supported and (self._directed or self.negative > 0)
        if not has_rival:
            return self._divide(k, singular=False) if k else self._coarsest()
        other = self._divide(rival, singular=True)
        # Clusters of noise explain edges too, so they must not compete with clear evidence.
        if rival <= self.singular_count() and (self.supported == 1 or not self._directed):
            return other
        plain = self._divide(rival, singular=False)
        if other.mutual_information > _BETTER * plain.mutual_information:
            return other
        return plain if k else self._coarsest()

    def _coarsest(self) -> SpectralPartition:
        """Find the communities, or fewer if they are only the pieces of nearly separate regions."""
        found = self._divide(self.communities, singular=False)
        most = len(found.centers) - _FEWEST_FADING
        if most < 2 or self._spectra[False].values[self.communities - 1] >= _FADED:
            return found
        flows = _flows_between(self._links, nearest(found.points, found.centers))
        roots = np.sqrt(flows.sum(axis=1))
        values = np.linalg.eigvalsh(flows / np.outer(roots, roots))[::-1]
        # On a circle, values come in pairs. That allows for rings of communities.
        gap = find_gap(values, -np.inf, Circle(0, 1), most=most)
        if not gap.clear:
            return found
        coarse = self._divide(gap.count, singular=False)
        largest = np.bincount(nearest(coarse.points, coarse.centers)).max()
        return coarse if largest < _WHOLE * self.size else found

    def _divide(self, k: int, singular: bool) -> SpectralPartition:
        """Cluster with a weak regularisation and with the strong one, and keep the better."""
        is_symmetric = not (singular and self._directed)
        weights = self._links if is_symmetric else self._weights
        out, into = weights.sum(axis=1), None if is_symmetric else weights.sum(axis=0)
        added = REGULARIZATION * out.mean()
        strong = self._spectrum(singular)
        least = abs(strong.values[k - 1]) if k <= len(strong.values) else 0
        if self.size > _LARGE and is_symmetric and (k == 1 or least > _CLEAR):
            # One step of the walk takes the place of the second search.
            scaled = (weights @ strong.starts) / np.sqrt(out + added)[:, None]
            weak, candidates = GraphSpectrum(strong.values, scaled), [strong]
        else:
            matrix = NormalizedAdjacency(
                weights, out + added, None if into is None else into + added
            )
            weak = matrix.leading(k, singular, strong.starts[:, :k])
            candidates = [weak] + [strong] * int(least > 1 and k > 1)
        if singular and self._directed and self.strong_negative:
            candidates.append(self._signed)  # sources and sinks differ by no singular value
        found = []
        for spectrum in (each for each in candidates if len(each.values) >= k):
            used = spectrum.subset(slice(k))
            points = unit_rows(np.hstack(used.sides)).astype(np.float32, copy=False)
            centers = _centers(points, k)
            gain = _mutual_information(self._weights, nearest(points, centers)) if k > 1 else 0.0
            found.append((gain, points, centers))
        gain, points, centers = max(found, key=lambda each: each[0])
        kept = weak.subset(slice(k + _SPARE_FUNCTIONS)).sides
        functions = [v / np.sqrt(d + added)[:, None] for v, d in zip(kept, (out, into))]
        return SpectralPartition(
            points, centers, gain, np.hstack(functions, dtype=np.float32), singular
        )

    def memberships(self, division: SpectralPartition) -> Array:
        """Return the probability of each cluster for each node."""
        return _block_model_posterior(
            self._weights, not self._directed, division.points, division.centers
        )


def _strong(values: Array, top: float) -> int:
    """Count the values that hubs cannot explain. Nearly equal ones count together or not at all."""
    excess = values - 1
    least = excess[excess >= _STRONG * (top - 1)].min(initial=np.inf)
    return int(np.sum(excess >= min(least, _ALIKE * least)))


def _count(spectrum: GraphSpectrum, margin: float) -> int:
    """Return the number of leading values that stand for clusters."""
    values = spectrum.values
    gaps, count = -np.diff(values), max(1, int(np.sum(values > margin)))
    if spectrum.is_complete and spectrum.ends is None:
        wide = np.flatnonzero((values[:-1] > _NEAR_NOISE) & (gaps > _CLIQUE_GAP)) + 1
        if len(wide) and wide[-1] >= count:
            return int(wide[-1])
    if values[count - 1] < _FADED:
        for k in range(2, count - _FEWEST_FADING + 1):
            if gaps[k - 1] > _DOMINANT_GAP * (values[k] - 1):
                return k
    return count


def _centers(points: Array, k: int) -> Array:
    """Return the centres of k-means on a sample of the nodes."""
    size = max(_SAMPLE, _SAMPLE_PER_CLUSTER * k)
    if len(points) > size:
        points = points[np.random.default_rng(0).choice(len(points), size, replace=False)]
    points = points.astype(float)
    restarts = min(_MOST_RESTARTS, int(_RESTART_WORK / (len(points) * k * k)))
    found = cluster_points(points, k, start=pivoted_start(points, k), restarts=restarts)
    return found.centers.astype(np.float32)


def _flows_between(weights: csr_array, labels: Array) -> Array:
    """Return the total weight from each cluster to each cluster."""
    member = indicators(labels, labels.max() + 1)
    return member.T.astype(float) @ (weights @ member.toarray())


def _mutual_information(weights: csr_array, labels: Array) -> float:
    """Return the mutual information, in nats, of the clusters at the two ends of an edge.

    It is the log-likelihood of a block model with corrected degrees (Karrer and Newman, 2011).
    """
    flows = _flows_between(weights, labels)
    flows /= flows.sum()
    chance = np.outer(flows.sum(axis=1), flows.sum(axis=0))
    return float(flows[flows > 0] @ np.log(flows[flows > 0] / chance[flows > 0]))


def _block_model_posterior(
    weights: csr_array, symmetric: bool, points: Array, centers: Array
) -> Array:
    """Return the probability of each cluster for each node.

    It joins the node's distances to the centres with what a block model makes of its neighbours'
    clusters. No round may leave a cluster without nodes.
    """
    from scipy.special import softmax

    closeness = 2 * points @ centers.T - (centers**2).sum(axis=1)
    variance = np.mean((points**2).sum(axis=1) - closeness.max(axis=1))
    closeness /= max(variance, _LEAST_VARIANCE)
    shares = indicators(closeness.argmax(axis=1), len(centers)).toarray()
    for _ in range(_ROUNDS):
        neighbours = weights @ shares
        flows = (shares.T @ neighbours).astype(float)
        chance = np.outer(flows.sum(axis=1), flows.sum(axis=0)) / flows.sum()
        affinity = np.log((flows + 1) / (chance + 1)).astype(np.float32)
        evidence = closeness + np.log(shares.mean(axis=0)) + neighbours @ affinity.T
        if not symmetric:
            evidence += (weights.T @ shares) @ affinity
        if not np.bincount(evidence.argmax(axis=1), minlength=len(centers)).all():
            break
        shares = softmax(evidence, axis=1)
    return shares
