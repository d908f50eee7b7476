"""The regularised spectrum of a connected graph, and how much of it stands above the noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..spaces.domains import Array
from ..spectral.subspace import subspace_iteration

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array

# This share of the mean degree is added to each degree. With less, loosely attached nodes win the
# leading functions of a sparse graph; with more, the nodes of high degree do.
REGULARIZATION = 0.1

_DENSE_NODES = 400  # up to this size, a dense solver is as quick as the iteration
_NODES_PER_VECTOR = 5  # the same holds for a block that is wider than this share of the nodes
_FIRST_WIDTH = 8  # vectors in a block; eight in single precision are read in one access to memory
_SPARE_VECTORS, _SPARE_SHARE = 3, 0.2  # beyond those wanted, so that the last ones converge too
# So many rows of a block take 1 MB. At a million nodes, panels make a product three times as quick.
_PANEL_COLUMNS, _FEWEST_PANELS = 2**15, 8
_RESIDUAL = 2e-3  # relative to the largest value; more digits do not change the clusters
# In so many products, a value 5% above the others emerges from a random start of a million entries.
_FEWEST_PRODUCTS = 22
# Limits the time where values crowd together, as on a lattice. Any mixture of them serves as well.
_MOST_PRODUCTS = 150
# The largest value of a random graph of n nodes varies by about n^(-2/3) of the edge of the noise.
# The factors were set on random graphs of 12 to 1,000 nodes. Other kinds of value vary more.
_FLUCTUATION, _SINGULAR_FLUCTUATION, _LEAST_MARGIN = 0.6, 2.0, 0.015
# The edge of the noise holds only if no edge has more than this share of a typical node's variance.
_HEAVIEST_EDGE, _CAPPING_ROUNDS = 0.3, 4


@dataclass(frozen=True)
class GraphSpectrum:
    """Values in order, and the vectors in orthonormal coordinates.

    For singular values, `starts` belongs to where edges start, and `ends` to where they end.
    """

    values: Array
    starts: Array
    ends: Array | None = None

    @property
    def is_complete(self) -> bool:
        """Whether these are all the values."""
        return len(self.values) == len(self.starts)

    @property
    def sides(self) -> list[Array]:
        """The one set of eigenvectors, or the two sets of singular vectors."""
        return [self.starts] if self.ends is None else [self.starts, self.ends]

    def subset(self, index: Array | slice) -> GraphSpectrum:
        """Keep only some of the values."""
        ends = None if self.ends is None else self.ends[:, index]
        return GraphSpectrum(self.values[index], self.starts[:, index], ends)


class NormalizedAdjacency:
    """The matrix with the entries ``weights[i, j] / sqrt(rows[i] * columns[j])``.

    If `columns` is None, the weights are symmetric, and both divisors are `rows`.
    """

    def __init__(self, weights: csr_array, rows: Array, columns: Array | None) -> None:
        from scipy.sparse import csr_array

        self.is_symmetric = columns is None
        left, right = (
            (each**-0.5).astype(np.float32) for each in (rows, rows if columns is None else columns)
        )
        data = np.repeat(left, np.diff(weights.indptr))
        data *= right[weights.indices]
        data *= weights.data
        self._matrix = csr_array((data, weights.indices, weights.indptr), weights.shape)
        if len(rows) > _PANEL_COLUMNS * _FEWEST_PANELS:
            self._matrix = _in_panels(self._matrix)

    def leading(
        self, k: int, by_modulus: bool, start: Array | None = None, floor: float = -np.inf
    ) -> GraphSpectrum:
        """Return at least k eigenvalues, or singular values if the matrix is not symmetric.

        `start` holds guesses of the vectors. Values under `floor` need not converge.
        """
        matrix, n = self._matrix, self._matrix.shape[0]
        width = max(_FIRST_WIDTH, k + max(_SPARE_VECTORS, int(_SPARE_SHARE * k)))
        if n <= max(_DENSE_NODES, _NODES_PER_VECTOR * width):
            return self._dense(by_modulus)
        block = np.random.default_rng(0).standard_normal((n, width), np.float32)
        if start is not None:
            block[:, : start.shape[1]] = start[:, :width]
        is_warm = start is not None and start.shape[1] >= k
        power = 1 if self.is_symmetric else 2

        def multiply(vectors: Array) -> Array:
            return matrix @ (vectors if self.is_symmetric else matrix.T @ vectors)

        # The entries are not negative, so a few steps from a constant give about the top value.
        guess = multiply(multiply(np.ones(n, np.float32))) + np.finfo(np.float32).tiny
        top = float(np.linalg.norm(multiply(guess)) / np.linalg.norm(guess))
        bottom = 0.0 if not self.is_symmetric else None if by_modulus else -1.0
        for found in subspace_iteration(multiply, block, top, bottom):
            moduli = np.abs(found.values[:k]) ** (1 / power)
            error = found.residuals[:k][moduli > floor].max(initial=0) / top
            has_searched = is_warm or power * found.products >= _FEWEST_PRODUCTS
            if (has_searched and error < _RESIDUAL) or found.products >= _MOST_PRODUCTS:
                break
        if self.is_symmetric:
            return GraphSpectrum(found.values, found.vectors)
        ends = matrix.T @ found.vectors
        values = np.linalg.norm(ends, axis=0)
        return GraphSpectrum(values, found.vectors, ends / np.where(values > 0, values, 1))

    def _dense(self, by_modulus: bool) -> GraphSpectrum:
        matrix = self._matrix.toarray().astype(float)
        if not self.is_symmetric:
            starts, values, ends = np.linalg.svd(matrix)
            return GraphSpectrum(values, starts, ends.T)
        values, vectors = np.linalg.eigh(matrix)
        return GraphSpectrum(values, vectors).subset(
            np.argsort(-(abs(values) if by_modulus else values))
        )


def _in_panels(matrix: csr_array) -> coo_array:
    """Order the entries by panels of columns, so that a product reads its block from the cache."""
    from scipy.sparse import coo_array

    entries = matrix.tocoo(copy=False)
    order = np.argsort((entries.col // _PANEL_COLUMNS).astype(np.uint16), kind="stable")
    return coo_array((entries.data[order], (entries.row[order], entries.col[order])), matrix.shape)


def noise_margin(n: int, singular: bool) -> float:
    """Return what `bethe_hessian_spectrum` rarely exceeds for a random graph of n nodes."""
    return 1 + _LEAST_MARGIN + (_SINGULAR_FLUCTUATION if singular else _FLUCTUATION) * n ** (-2 / 3)


def bethe_hessian_spectrum(weights: csr_array, symmetric: bool, most: int) -> GraphSpectrum:
    r"""Return the values of largest modulus, scaled so that those of a random graph end at 1.

    All values above `noise_margin` are found, up to `most` positive ones. With no weights they are
    those of :math:`r (D + r^2 - 1)^{-1} A`, where :math:`r^2` is the mean excess degree, and their
    number is that of the negative eigenvalues of the Bethe Hessian (Saade, Krzakala and Zdeborová,
    2014). Here a node's variance takes the place of its degree, so that weighted and dense graphs
    are served too.
    """
    weights = _capped(weights)
    sides = [_variances(each) for each in ([weights] if symmetric else [weights, weights.T])]
    squares = weights.data**2
    # A path does not return along the edge by which it came, so one edge's share is left out.
    own = float(np.mean(squares**2, dtype=float) / np.mean(squares, dtype=float))
    own *= sides[0].sum() / squares.sum(dtype=float)
    branching = [max(v @ v / v.sum() - own, own) for v in sides]
    r = float(np.prod(branching)) ** (0.5 / len(sides))
    rows, *columns = (np.maximum(v - own, 0) / r + r for v in sides)
    matrix = NormalizedAdjacency(weights, rows, columns[0] if columns else None)
    margin, k, start = noise_margin(len(rows), False), _FIRST_WIDTH - _SPARE_VECTORS, None
    while True:
        found = matrix.leading(k, True, start, margin)
        above = np.abs(found.values) > margin
        if found.is_complete or above.sum() < k or np.sum(found.values > margin) > most or k > most:
            return found
        k, start = min(3 * k, most + 1), found.starts


def _capped(weights: csr_array) -> csr_array:
    """Lower the weights that are heavy for so sparse a graph, but none to under the median."""
    if weights.data.min() == weights.data.max():
        return weights
    weights, median = weights.copy(), np.median(weights.data)
    for _ in range(_CAPPING_ROUNDS):
        variance = np.sum(weights.data**2, dtype=float) / weights.shape[0]
        np.minimum(weights.data, max(median, (_HEAVIEST_EDGE * variance) ** 0.5), out=weights.data)
    return weights


def _variances(weights: csr_array) -> Array:
    """Return each row's sum of squared deviations from a random graph with the same degrees."""
    out, into = (weights.sum(axis=axis, dtype=float) for axis in (1, 0))
    shares = out / out.sum()
    squares = weights.power(2).sum(axis=1, dtype=float)
    centered = squares - 2 * shares * (weights @ into) + shares**2 * (into @ into)
    return np.maximum(centered, np.finfo(np.float32).eps * squares)
