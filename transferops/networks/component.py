"""The clusters of one connected graph: how many there are, and which functions show them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..spaces.domains import Array, Circle
from ..spectral.gap import find_gap
from ..spectral.kmeans import nearest
from . import blocks
from .graphons.positions import directions
from .spectrum import ScaledMatrix, Spectrum, against_noise, noise_margin

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# This share of the mean degree is added to each degree. With less, loosely attached nodes win the
# leading functions of a sparse graph; with more, the nodes of high degree do.
REGULARIZATION = 0.1
_SPARE_FUNCTIONS = 3  # kept beyond those that are used, so that the spectrum shows its gap

# The following values are on the scale of `against_noise`, where the noise ends at 1.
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
class Division:
    """Clusters of the nodes, with the functions that gave them."""

    points: Array
    centers: Array
    information: float
    functions: Array
    is_singular: bool


class Component:
    """A connected graph, and the evidence for its clusters.

    `links` are the `weights` with the two directions added, or for an undirected graph the same.
    """

    def __init__(self, weights: csr_array, links: csr_array, most: int) -> None:
        self._weights, self._links, self._most = weights, links, most
        self._directed, self.size = weights is not links, weights.shape[0]
        self._signed = against_noise(links, True, most)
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

    def _spectrum(self, singular: bool) -> Spectrum:
        if singular and singular not in self._spectra:
            found = against_noise(self._weights, False, self._most) if self._directed else None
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

    def divide(self, k: int | None) -> Division:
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
        if other.information > _BETTER * plain.information:
            return other
        return plain if k else self._coarsest()

    def _coarsest(self) -> Division:
        """Find the communities, or fewer if they are only the pieces of nearly separate regions."""
        found = self._divide(self.communities, singular=False)
        most = len(found.centers) - _FEWEST_FADING
        if most < 2 or self._spectra[False].values[self.communities - 1] >= _FADED:
            return found
        flows = blocks.flows_between(self._links, nearest(found.points, found.centers))
        roots = np.sqrt(flows.sum(axis=1))
        values = np.linalg.eigvalsh(flows / np.outer(roots, roots))[::-1]
        # On a circle, values come in pairs. That allows for rings of communities.
        gap = find_gap(values, -np.inf, Circle(0, 1), most=most)
        if not gap.clear:
            return found
        coarse = self._divide(gap.count, singular=False)
        largest = np.bincount(nearest(coarse.points, coarse.centers)).max()
        return coarse if largest < _WHOLE * self.size else found

    def _divide(self, k: int, singular: bool) -> Division:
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
            weak, candidates = Spectrum(strong.values, scaled), [strong]
        else:
            matrix = ScaledMatrix(weights, out + added, None if into is None else into + added)
            weak = matrix.leading(k, singular, strong.starts[:, :k])
            candidates = [weak] + [strong] * int(least > 1 and k > 1)
        if singular and self._directed and self.strong_negative:
            candidates.append(self._signed)  # sources and sinks differ by no singular value
        found = []
        for spectrum in (each for each in candidates if len(each.values) >= k):
            used = spectrum.subset(slice(k))
            points = directions(np.hstack(used.sides)).astype(np.float32, copy=False)
            centers = blocks.find_centers(points, k)
            gain = blocks.information(self._weights, nearest(points, centers)) if k > 1 else 0.0
            found.append((gain, points, centers))
        gain, points, centers = max(found, key=lambda each: each[0])
        kept = weak.subset(slice(k + _SPARE_FUNCTIONS)).sides
        functions = [v / np.sqrt(d + added)[:, None] for v, d in zip(kept, (out, into))]
        return Division(points, centers, gain, np.hstack(functions, dtype=np.float32), singular)

    def memberships(self, division: Division) -> Array:
        """Return the probability of each cluster for each node."""
        return blocks.memberships(
            self._weights, not self._directed, division.points, division.centers
        )


def _strong(values: Array, top: float) -> int:
    """Count the values that hubs cannot explain. Nearly equal ones count together or not at all."""
    excess = values - 1
    least = excess[excess >= _STRONG * (top - 1)].min(initial=np.inf)
    return int(np.sum(excess >= min(least, _ALIKE * least)))


def _count(spectrum: Spectrum, margin: float) -> int:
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
