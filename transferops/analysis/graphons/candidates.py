"""The estimators that compete, and where each of them starts."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...spaces.domains import Array
from .edges import Edges
from .latent import block_model, degree_corrected_model, smooth_model
from .low_rank import SINGLE, LowRank
from .profiles import directions, group, profiles
from .seriation import arrange
from .spectrum import Spectrum, denoised_spectrum

_PATH_CELLS = 24  # few enough that the path through noisy profiles does not zigzag
_FEWEST_CELLS = 48  # of a smooth model; positions are rarely known better than this
_CELLS_PER_SPLINE = 3  # enough to follow the shape of a spline
_MOST_BLOCKS = 128  # the cost of a fit grows with the square of their number
_RESTARTS = 4  # of k-means; the likelihood then corrects single nodes, but not a merged block


class Kind(Enum):
    """A kind of estimator, with its name in the notes."""

    CONSTANT = "a constant"
    SPECTRAL = "the leading singular functions"
    BY_DEGREE = "splines in the order of the degrees"
    SMOOTH = "splines in the order of the spectrum"
    BLOCKS = "blocks"
    CORRECTED = "degree-corrected blocks"


class Candidate(NamedTuple):
    """A kind of estimator, with its number of splines, or of blocks for each singular value."""

    kind: Kind
    size: int = 1


class Model(NamedTuple):
    """A kind of estimator, with its number of splines or blocks."""

    kind: Kind
    size: int


CONSTANT = Candidate(Kind.CONSTANT)
CANDIDATES = (
    CONSTANT,
    Candidate(Kind.SPECTRAL),
    *(Candidate(Kind.BY_DEGREE, size) for size in (4, 8)),
    *(Candidate(Kind.SMOOTH, size) for size in (4, 8, 16, 32)),
    *(Candidate(Kind.BLOCKS, size) for size in (1, 2)),
    *(Candidate(Kind.CORRECTED, size) for size in (0, 1, 2, 4)),  # 0 gives a single block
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
        return profiles(self.spectrum.sketch, self.edges.most_columns)

    @cached_property
    def _degree_positions(self) -> Array:
        _, ranks, ties = np.unique(
            np.add(*self.edges.degrees), return_inverse=True, return_counts=True
        )
        return (ties.cumsum() - ties / 2)[ranks] / self.edges.nodes

    @cached_property
    def _path_positions(self) -> Array:
        return arrange(self._profiles, _PATH_CELLS)[1]

    def model(self, candidate: Candidate) -> Model:
        """Size a candidate for this graph. Limits may give two candidates the same model."""
        kind, size = candidate
        if kind in (Kind.BLOCKS, Kind.CORRECTED):
            size = min(size * max(self.spectrum.rank, 2), _MOST_BLOCKS) or 1
        return Model(kind, min(size, self.edges.most_columns))

    def fit(self, model: Model) -> LowRank:
        """Return the model's edge probabilities."""
        edges, (kind, size) = self.edges, model
        if kind is Kind.CONSTANT:
            return LowRank(np.ones((edges.nodes, 1), SINGLE), np.array([[edges.density]]))
        if kind is Kind.SPECTRAL:
            return self.spectrum.table
        if kind is Kind.BLOCKS:
            return block_model(edges, group(self._profiles, size, _RESTARTS))
        if kind is Kind.CORRECTED:
            return degree_corrected_model(edges, group(directions(self._profiles), size, _RESTARTS))
        start = self._degree_positions if kind is Kind.BY_DEGREE else self._path_positions
        cells = min(max(_CELLS_PER_SPLINE * size, _FEWEST_CELLS), edges.most_columns)
        return smooth_model(edges, start, size, cells)
