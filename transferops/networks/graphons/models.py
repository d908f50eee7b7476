"""Models of the edge probabilities: thresholded singular values, and latent cells fitted by EM."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...spaces.domains import Array
from ...spectral.arpack import arpack_pairs
from .tables import SINGLE, Edges, LowRank, inner_products

_FIRST_RANK, _MOST_RANK = 4, 64  # the search doubles the rank; the cost grows with its square
_DENSE_NODES = 256  # up to here, a full decomposition is faster than Lanczos' method
_TOLERANCE = 1e-2  # of Lanczos' method; only values inside the noise converge this slowly
_JITTER = 1e-6  # separates equal eigenvalues; it is just above the rounding errors
_LEAST_SHARE = 0.5  # of a singular value that the sketch keeps, so that k-means notices it

_SMOOTH_STEPS, _BLOCK_STEPS = 12, 5  # later steps mostly fit the noise
_BALANCING_STEPS = 5  # of Sinkhorn's iteration, in each step
_FLOOR = 1e-3  # times the density: the least probability, so that no single edge excludes a cell
_LOWEST_LOG = -30.0  # smaller posteriors would reach subnormal numbers, which are very slow
_PRIOR_EDGES = 0.5  # each pair of blocks is drawn towards the mean by this many edges
_PRIOR_SHARE = 0.02  # but all such edges are at most this share, or they would join the clusters


@dataclass(frozen=True, eq=False)
class SpectralEstimate:
    """The estimate, its rank, and whether a limit on the rank cut it short.

    The sketch is a start for other estimators. It keeps the second singular value even inside the
    noise, since the likelihood often confirms its groups in a small or sparse graph.
    """

    table: LowRank
    sketch: LowRank
    rank: int
    is_truncated: bool


def denoised_spectrum(edges: Edges) -> SpectralEstimate:
    """Cut the spectrum of the normalised adjacency matrix at the noise, and shrink the rest.

    The mean degree is added to each degree, so that nodes with few edges do not dominate. A value s
    above the edge e of the noise becomes sqrt(s^2 - e^2), which minimises the squared error.
    """
    out_scale, in_scale = ((d + d.mean()) ** -0.5 for d in edges.degrees)
    row_squares = out_scale**2 * (edges.matrix @ in_scale**2)
    column_squares = in_scale**2 * (edges.matrix.T @ out_scale**2)
    most = min(_MOST_RANK, edges.most_columns, edges.nodes)
    count = most if edges.nodes <= _DENSE_NODES else _FIRST_RANK
    while True:
        left, values, right = _singular_triplets(edges, out_scale, in_scale, count)
        noise = _row_lengths(row_squares, left, values) + _row_lengths(
            column_squares, right, values
        )
        noise *= 1 + edges.nodes ** (-2 / 3)  # the fluctuation of the largest value of the noise
        # The loops that the components predict are missing, which shifts all other values.
        noise += np.cumsum(values * np.einsum("nr,nr->r", left, right)).clip(0) / edges.nodes
        rank = 1 + int(np.argmax(np.append(values[1:] <= noise[:-1], True)))
        if rank < count or count == most:
            break
        count = min(2 * count, most)
    kept = slice(max(rank, 2))
    left, values, right = left[:, kept], values[kept], right[:, kept]
    shrunk = np.sqrt(np.maximum(values**2 - noise[rank - 1] ** 2, 0))
    shrunk[0] = values[0]  # it carries the degrees, and so the number of edges
    if edges.directed:
        factors = np.hstack([left / out_scale[:, None], right / in_scale[:, None]])
        pairing = np.eye(2 * len(values), k=len(values))
    else:  # the left vectors are the right ones, up to their signs
        factors, pairing = right / in_scale[:, None], inner_products(right, left)

    def table(values: Array) -> LowRank:
        core = pairing * np.resize(values, len(pairing))
        return LowRank(factors, core if edges.directed else (core + core.T) / 2)

    sketch = table(np.maximum(shrunk, _LEAST_SHARE * values))
    return SpectralEstimate(table(shrunk), sketch, rank, rank == most < edges.nodes)


def _singular_triplets(
    edges: Edges, out_scale: Array, in_scale: Array, count: int
) -> tuple[Array, Array, Array]:
    """Return the leading singular vectors and values of the scaled adjacency matrix."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import aslinearoperator

    matrix = diags_array(out_scale) @ edges.matrix @ diags_array(in_scale)
    if edges.nodes <= _DENSE_NODES:
        right = np.linalg.eigh(matrix.T @ (matrix @ np.eye(edges.nodes)))[1][:, -count:]
    else:
        start = np.random.default_rng(0).random(edges.nodes, SINGLE)
        square = aslinearoperator(matrix.T) @ aslinearoperator(matrix)
        # If it runs out of distinct eigenvalues, an older SciPy draws vectors that we cannot seed.
        square += aslinearoperator(diags_array(_JITTER * start))
        right = arpack_pairs(square, count, hermitian=True, start=start, tolerance=_TOLERANCE)[1]
    right = np.ascontiguousarray(right[:, ::-1], SINGLE)
    left = matrix @ right
    values = np.sqrt(np.diag(inner_products(left, left)))
    left /= np.where(values > 0, values, 1)
    return left, values, right


def _row_lengths(squares: Array, vectors: Array, values: Array) -> Array:
    """Return the typical length of a row after removing 1, 2, ... singular components.

    The norm of a random matrix is about the length of a row plus the length of a column. Long rows
    count more, so the mean of their squares is weighted by these squares.
    """
    lengths = []
    for vector, value in zip(vectors.T, values):
        squares = np.maximum(squares - (value * vector) ** 2, 0)
        lengths.append(np.sqrt(squares @ squares / squares.sum()) if squares.any() else 0.0)
    return np.array(lengths)


def smooth_model(edges: Edges, positions: Array, size: int, cells: int) -> LowRank:
    """Fit a graphon in the span of `size` cubic B-splines, from a first guess of the positions."""
    splines = _splines(size, cells)
    offsets = (positions * cells - 0.5).astype(SINGLE)[:, None] - np.arange(cells, dtype=SINGLE)
    memberships = _normalized(_relative_exp(-(offsets**2) / 2))
    del offsets
    for step in range(_SMOOTH_STEPS + 1):
        neighbors = edges.matrix @ memberships
        counts, pairs = inner_products(memberships, neighbors), _pairs(memberships, memberships)
        # The Galerkin projection of the cells' densities on the splines.
        masses = memberships.sum(axis=0, dtype=float)
        dual = np.linalg.pinv(splines.T @ (masses[:, None] * splines)) @ splines.T
        core = dual @ (counts / pairs * np.outer(masses, masses)) @ dual.T
        if step < _SMOOTH_STEPS:
            table = splines @ core @ splines.T
            memberships = _balanced(_bernoulli_likelihood(edges, memberships, neighbors, table))
    return LowRank(memberships @ splines.astype(SINGLE), core)


def block_model(edges: Edges, labels: Array) -> LowRank:
    """Fit a stochastic block model, from a first guess of the blocks."""
    memberships = np.eye(labels.max() + 1, dtype=SINGLE)[labels]
    for step in range(_BLOCK_STEPS + 1):
        neighbors = edges.matrix @ memberships
        counts, pairs = inner_products(memberships, neighbors), _pairs(memberships, memberships)
        table = _block_rates(counts, pairs, edges.density)
        if step < _BLOCK_STEPS:
            likelihood = _bernoulli_likelihood(edges, memberships, neighbors, table)
            memberships = _normalized(likelihood * memberships.mean(axis=0))
    return LowRank(memberships, table)


def degree_corrected_model(edges: Edges, labels: Array) -> LowRank:
    """Fit a block model in which each node scales its probabilities by its own degree."""
    out_scale, in_scale = (((d + 1) / (d.mean() + 1))[:, None] for d in edges.degrees)
    memberships = np.eye(labels.max() + 1, dtype=SINGLE)[labels]
    for step in range(_BLOCK_STEPS + 1):
        neighbors = edges.matrix @ memberships
        senders, receivers = out_scale * memberships, in_scale * memberships
        counts, pairs = inner_products(memberships, neighbors), _pairs(senders, receivers)
        table = _block_rates(counts, pairs, edges.density)
        if step < _BLOCK_STEPS:  # by the Poisson likelihood, in which the degrees factor out
            rates = table.astype(SINGLE)
            logs = neighbors @ np.log(rates.T) - out_scale * (_others(receivers) @ rates.T)
            if edges.directed:
                logs += (edges.matrix.T @ memberships) @ np.log(rates)
                logs -= in_scale * (_others(senders) @ rates)
            memberships = _normalized(_relative_exp(logs) * memberships.mean(axis=0))
    if edges.directed:
        return LowRank(np.hstack([senders, receivers]), np.kron([[0, 1], [0, 0]], table))
    return LowRank(senders, table)


def _splines(size: int, cells: int) -> Array:
    """Return the values of the B-splines at the centres of equal cells."""
    from scipy.interpolate import BSpline

    knots = np.pad(np.linspace(0, 1, size - 2), 3, mode="edge")
    return BSpline.design_matrix((np.arange(cells) + 0.5) / cells, knots, 3).toarray()


def _pairs(senders: Array, receivers: Array) -> Array:
    """Return the number of pairs of different nodes between each two cells."""
    totals = np.outer(senders.sum(axis=0, dtype=float), receivers.sum(axis=0, dtype=float))
    return np.maximum(totals - inner_products(senders, receivers), np.finfo(SINGLE).eps)


def _block_rates(counts: Array, pairs: Array, density: float) -> Array:
    """Return the edges per pair between blocks, drawn a little towards the density."""
    prior = min(_PRIOR_EDGES, _PRIOR_SHARE * counts.mean())
    return (counts + prior) / (pairs + prior / density)


def _others(memberships: Array) -> Array:
    """Return, for each node, the number of other nodes in each cell."""
    return memberships.sum(axis=0, dtype=float).astype(SINGLE) - memberships


def _bernoulli_likelihood(
    edges: Edges, memberships: Array, neighbors: Array, table: Array
) -> Array:
    """Return the relative likelihood of each node's edges and non-edges, if it lay in each cell."""
    table = np.clip(table, _FLOOR * edges.density, 1 - _FLOOR)
    absent = np.log1p(-table).astype(SINGLE)
    odds = np.log(table).astype(SINGLE) - absent
    logs = neighbors @ odds.T
    logs += _others(memberships) @ (absent.T + absent if edges.directed else absent)
    if edges.directed:
        logs += (edges.matrix.T @ memberships) @ odds
    return _relative_exp(logs)


def _relative_exp(logs: Array) -> Array:
    """Exponentiate in place, with 1 as the largest value of each row."""
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs, _LOWEST_LOG, out=logs), out=logs)


def _normalized(weights: Array) -> Array:
    """Scale each row in place to the sum 1."""
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _balanced(likelihood: Array) -> Array:
    """Return the posteriors under a prior that fills all cells about equally."""
    nodes, cells = likelihood.shape
    prior = np.ones(cells, SINGLE)
    for _ in range(_BALANCING_STEPS):
        masses = prior * ((1 / (likelihood @ prior)) @ likelihood)
        prior /= np.maximum(masses * (cells / nodes), _FLOOR)
    likelihood *= prior
    return _normalized(likelihood)
