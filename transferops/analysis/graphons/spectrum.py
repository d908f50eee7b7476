"""Edge probabilities from the singular values that stand out from the noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...spaces.domains import Array
from .edges import Edges
from .low_rank import SINGLE, LowRank, inner_products

_FIRST_RANK, _MOST_RANK = 4, 64  # the search doubles the rank; the cost grows with its square
_DENSE_NODES = 256  # up to here, a full decomposition is faster than Lanczos' method
_TOLERANCE = 1e-2  # of Lanczos' method; only values inside the noise converge this slowly
_JITTER = 1e-6  # separates equal eigenvalues; it is just above the rounding errors
_LEAST_SHARE = 0.5  # of a singular value that the sketch keeps, so that k-means notices it


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The estimate, its rank, and whether a limit on the rank cut it short.

    The sketch is a start for other estimators. It keeps the second singular value even inside the
    noise, since the likelihood often confirms its groups in a small or sparse graph.
    """

    table: LowRank
    sketch: LowRank
    rank: int
    is_truncated: bool


def denoised_spectrum(edges: Edges) -> Spectrum:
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
        noise = _spread(row_squares, left, values) + _spread(column_squares, right, values)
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
    return Spectrum(table(shrunk), sketch, rank, rank == most < edges.nodes)


def _singular_triplets(
    edges: Edges, out_scale: Array, in_scale: Array, count: int
) -> tuple[Array, Array, Array]:
    """Return the leading singular vectors and values of the scaled adjacency matrix."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import aslinearoperator, eigsh

    matrix = diags_array(out_scale) @ edges.matrix @ diags_array(in_scale)
    if edges.nodes <= _DENSE_NODES:
        right = np.linalg.eigh(matrix.T @ (matrix @ np.eye(edges.nodes)))[1][:, -count:]
    else:
        start = np.random.default_rng(0).random(edges.nodes, SINGLE)
        square = aslinearoperator(matrix.T) @ aslinearoperator(matrix)
        # If it runs out of distinct eigenvalues, the solver draws vectors that we cannot seed.
        square += aslinearoperator(diags_array(_JITTER * start))
        right = eigsh(square, count, v0=start, tol=_TOLERANCE)[1]
    right = np.ascontiguousarray(right[:, ::-1], SINGLE)
    left = matrix @ right
    values = np.sqrt(np.diag(inner_products(left, left)))
    left /= np.where(values > 0, values, 1)
    return left, values, right


def _spread(squares: Array, vectors: Array, values: Array) -> Array:
    """Return the typical length of a row after removing 1, 2, ... singular components.

    The norm of a random matrix is about the length of a row plus the length of a column. Long rows
    count more, so the mean of their squares is weighted by these squares.
    """
    spreads = []
    for vector, value in zip(vectors.T, values):
        squares = np.maximum(squares - (value * vector) ** 2, 0)
        spreads.append(np.sqrt(squares @ squares / squares.sum()) if squares.any() else 0.0)
    return np.array(spreads)
