"""Models in which each node lies in an unknown cell, fitted by variational EM.

Each fit alternates between the table of edge probabilities between the cells, and each node's
posterior distribution over the cells, which is a row of `memberships`.
"""

from __future__ import annotations

import numpy as np

from ...spaces.domains import Array
from .edges import Edges
from .low_rank import SINGLE, LowRank, inner_products

_SMOOTH_STEPS, _BLOCK_STEPS = 12, 5  # later steps mostly fit the noise
_BALANCING_STEPS = 5  # of Sinkhorn's iteration, in each step
_FLOOR = 1e-3  # times the density: the least probability, so that no single edge excludes a cell
_LOWEST_LOG = -30.0  # smaller posteriors would reach subnormal numbers, which are very slow
_PRIOR_EDGES = 0.5  # each pair of blocks is drawn towards the mean by this many edges
_PRIOR_SHARE = 0.02  # but all such edges are at most this share, or they would join the clusters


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
