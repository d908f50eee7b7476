"""The estimators that compete, and their weights, chosen by how well they predict hidden edges."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...runtime.caching import cached_property
from ...spaces.domains import Array
from ...spectral.clusterer import unit_rows
from .models import (
    SpectralEstimate,
    block_model,
    degree_corrected_model,
    denoised_spectrum,
    smooth_model,
)
from .positions import group_labels, profiles, seriate
from .tables import SINGLE, Edges, LowRank

_PATH_CELLS = 24  # few enough that the path through noisy profiles does not zigzag
_FEWEST_CELLS = 48  # of a smooth model; positions are rarely known better than this
_CELLS_PER_SPLINE = 3  # enough to follow the shape of a spline
_MOST_BLOCKS = 128  # the cost of a fit grows with the square of their number
_RESTARTS = 4  # of k-means; the likelihood then corrects single nodes, but not a merged block

_FOLDS = 10  # a fit without a tenth of the edges is still like the fit on all of them
_MOST_ROUNDS = 5  # a small graph hides several tenths in turn, since one gives noisy weights
_ENOUGH_NODES = 2000  # in all rounds together
_MOST_PAIRS = 200_000  # hidden edges, and non-edges, that are scored in a round
_NEWTON_STEPS = 8  # half steps, which leave an error far below the smallest weight
_FLOOR = 1e-2  # times the density: bounds the weight of a pair that the mixture finds impossible
_SMALLEST_WEIGHT = 0.02  # a candidate with less is not worth a second fit

# On 32 graphs without structure, the mixture gained at most 5.2 in log-likelihood over a constant.
_CHANCE_GAIN = 6.0
_CHANCE_GAIN_PER_EDGE = 0.1  # a tiny graph could never gain as much, so it needs less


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
    def spectrum(self) -> SpectralEstimate:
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
        return seriate(self._profiles, _PATH_CELLS)[1]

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
            return block_model(edges, group_labels(self._profiles, size, _RESTARTS))
        if kind is Kind.CORRECTED:
            return degree_corrected_model(
                edges, group_labels(unit_rows(self._profiles), size, _RESTARTS)
            )
        start = self._degree_positions if kind is Kind.BY_DEGREE else self._path_positions
        cells = min(max(_CELLS_PER_SPLINE * size, _FEWEST_CELLS), edges.most_columns)
        return smooth_model(edges, start, size, cells)


def stacking_weights(edges: Edges) -> dict[Candidate, float]:
    """Return the useful candidates, with positive weights whose sum is 1."""
    rng = np.random.default_rng(0)
    folds = rng.permutation(len(edges)) % _FOLDS
    rounds = min(_MOST_ROUNDS, max(_ENOUGH_NODES // edges.nodes, 1))
    scored = [_predict_hidden(edges, folds == fold, rng) for fold in range(rounds)]
    predictions, outcomes, counts = map(np.concatenate, zip(*scored))
    weights = _most_likely_mixture(predictions, outcomes, counts, _FLOOR * edges.density)
    mixed, constant = predictions @ weights, predictions[:, CANDIDATES.index(CONSTANT)]
    gain = counts @ (_log_likelihood(mixed, outcomes) - _log_likelihood(constant, outcomes))
    if gain / _FOLDS < min(_CHANCE_GAIN, _CHANCE_GAIN_PER_EDGE * outcomes.sum()):
        return {CONSTANT: 1.0}
    weights[weights < _SMALLEST_WEIGHT] = 0
    return {c: weight for c, weight in zip(CANDIDATES, weights / weights.sum()) if weight}


def _predict_hidden(
    edges: Edges, hidden: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return the predictions for some pairs, their outcomes, and how many pairs each stands for.

    Hiding a pair changes nothing unless it is an edge. So every non-edge can serve as a hidden
    pair, and the candidates see an ordinary graph whose probabilities are a known factor smaller.
    """
    shown = 1 - hidden.mean()
    present = rng.permutation(np.flatnonzero(hidden))[:_MOST_PAIRS]
    starts, ends = _non_edges(edges, rng)
    rows, columns = np.append(edges.starts[present], starts), np.append(edges.ends[present], ends)
    outcomes = np.arange(len(rows)) < len(present)
    counts = np.where(
        outcomes, len(edges) / len(present), (edges.pairs - len(edges)) / max(len(starts), 1)
    )
    fitter = Fitter(edges.subset(~hidden))
    models = [fitter.model(candidate) for candidate in CANDIDATES]
    fits = {model: fitter.fit(model).at(rows, columns) for model in dict.fromkeys(models)}
    predictions = np.column_stack([fits[model] for model in models])
    return np.minimum(predictions / shown, 1), outcomes, counts


def _non_edges(edges: Edges, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return all pairs without an edge, or a random sample of them."""
    n = edges.nodes
    draws = min(n * n, _MOST_PAIRS * (1 if edges.directed else 2))
    starts, ends = np.divmod(np.sort(rng.choice(n * n, draws, replace=False)), n)
    kept = (starts != ends if edges.directed else starts < ends) & ~np.isin(
        starts * n + ends, edges.starts.astype(np.int64) * n + edges.ends
    )
    return starts[kept], ends[kept]


def _log_likelihood(probabilities: Array, outcomes: Array) -> Array:
    chances = np.where(outcomes, probabilities, 1 - probabilities)
    return np.log(np.maximum(chances, np.finfo(float).eps))


def _most_likely_mixture(predictions: Array, outcomes: Array, counts: Array, floor: float) -> Array:
    """Maximise the Bernoulli likelihood over the simplex, by reweighted least squares."""
    from scipy.optimize import nnls

    errors = predictions - outcomes[:, None]
    weights = np.full(errors.shape[1], 1 / errors.shape[1])
    for _ in range(_NEWTON_STEPS):
        mixed = predictions @ weights
        variances = np.maximum(mixed, floor) * np.maximum(1 - mixed, _FLOOR)
        squares, axes = np.linalg.eigh(errors.T @ (errors * (counts / variances)[:, None]))
        root = (axes * np.sqrt(np.maximum(squares, 0) / counts.sum())).T
        # The error is homogeneous in the weights, so one more row fixes only their scale.
        solution = nnls(np.vstack([root, np.ones(len(root))]), np.append(np.zeros(len(root)), 1))[0]
        weights = (weights + solution / solution.sum()) / 2
    return weights
