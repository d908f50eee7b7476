"""The estimators that compete, and where each of them starts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...spaces.domains import Array
from .edges import Edges
from .latent import block_model, degree_corrected_model, smooth_model
from .low_rank import SINGLE, LowRank
from .profiles import directions, group, profiles
from .seriation import arrange, uniform_positions
from .spectrum import Spectrum, denoised_spectrum

_PATH_CELLS = 24  # few enough that the path through noisy profiles does not zigzag
_FEWEST_CELLS = 48  # of a smooth model; positions are rarely known better than this
_CELLS_PER_SPLINE = 3
_MOST_BLOCKS = 128
_RESTARTS = 4  # of k-means; the likelihood then corrects single nodes, but not a merged block


class Candidate(NamedTuple):
    """A kind of estimator, with its number of splines, or of blocks for each singular value."""

    kind: Literal["constant", "spectral", "monotone", "smooth", "blocks", "corrected"]
    size: int = 1


CANDIDATES = (
    Candidate("constant"),
    Candidate("spectral"),
    *(Candidate("monotone", size) for size in (4, 8)),
    *(Candidate("smooth", size) for size in (4, 8, 16, 32)),
    *(Candidate("blocks", size) for size in (1, 2)),
    *(Candidate("corrected", size) for size in (1, 2, 4)),
)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits candidates to one graph, and keeps what they share."""

    edges: Edges

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectral estimate, from which the others start."""
        return denoised_spectrum(self.edges)

    @cached_property
    def _profiles(self) -> Array:
        return profiles(self.spectrum.table, self.edges.most_columns)

    @cached_property
    def _path_positions(self) -> Array:
        return arrange(self._profiles, _PATH_CELLS)[1]

    def _blocks(self, size: int) -> int:
        return min(max(size * self.spectrum.rank, 2), _MOST_BLOCKS, self.edges.most_columns)

    def fit(self, candidate: Candidate) -> LowRank:
        """Return the candidate's edge probabilities."""
        edges, (kind, size) = self.edges, candidate
        if kind == "constant":
            return LowRank(np.ones((edges.nodes, 1), SINGLE), np.array([[edges.density]]))
        if kind == "spectral":
            return self.spectrum.table
        if kind == "blocks":
            return block_model(edges, group(self._profiles, self._blocks(size), _RESTARTS))
        if kind == "corrected":
            labels = group(directions(self._profiles), self._blocks(size), _RESTARTS)
            return degree_corrected_model(edges, labels)
        if kind == "monotone":
            positions = uniform_positions(np.argsort(np.add(*edges.degrees), kind="stable"))
        else:
            positions = self._path_positions
        cells = min(max(_CELLS_PER_SPLINE * size, _FEWEST_CELLS), edges.most_columns)
        return smooth_model(edges, positions, min(size, cells), cells)
