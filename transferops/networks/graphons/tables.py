"""A graph's edges, and tables of edge probabilities that are kept in factored form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...runtime.caching import cached_property
from ...spaces.domains import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Factors are stored in single precision, which halves their memory and is far below the noise.
SINGLE = np.float32
CHUNK = 16_384  # nodes or pairs that are handled at once, which keeps temporary arrays small
_TABLE_SPEEDUP = 16  # an entry of a whole table is at least this much cheaper than a single one

_DENSE = 0.1  # above this density, a dense product is faster and needs little more memory
_ENTRIES = 16_000_000  # in an array with a row for each node: 64 MB, and several are in use
_FEWEST_COLUMNS = 8  # such an array may have this many columns, however many nodes there are


def chunks(count: int) -> list[slice]:
    """Divide ``range(count)`` into short stretches."""
    return [slice(start, start + CHUNK) for start in range(0, count, CHUNK)]


def inner_products(first: Array, second: Array) -> Array:
    """Return ``first.T @ second``, with the long sum in double precision."""
    return np.sum([first[k].T.astype(float) @ second[k] for k in chunks(len(first))], axis=0)


def group_means(rows: Array, labels: Array) -> Array:
    """Return the mean of the rows with each label."""
    sums = np.column_stack([np.bincount(labels, column) for column in rows.T])
    return sums / np.bincount(labels)[:, None]


@dataclass(frozen=True, eq=False)
class LowRank:
    """The table ``factors @ core @ factors.T``, with one row of factors for each node."""

    factors: Array
    core: Array

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the entries at indices that broadcast, clipped to [0, 1]."""
        shape = np.broadcast_shapes(rows.shape, columns.shape)
        if len(self.factors) ** 2 <= _TABLE_SPEEDUP * math.prod(shape):
            return np.clip((self.factors @ self.core @ self.factors.T)[rows, columns], 0, 1)
        if math.prod(shape) == rows.size * columns.size:  # every row meets every column
            table = self.factors[rows.ravel()] @ self.core @ self.factors[columns.ravel()].T
            i, j = (np.arange(index.size).reshape(index.shape) for index in (rows, columns))
            return np.clip(table[i, j], 0, 1)
        starts, ends = (np.broadcast_to(index, shape).ravel() for index in (rows, columns))
        values = np.empty(len(starts))
        for k in chunks(len(starts)):
            left, right = self.factors[starts[k]] @ self.core, self.factors[ends[k]]
            values[k] = np.einsum("pr,pr->p", left, right)
        return np.clip(values, 0, 1).reshape(shape)

    def symmetrized(self) -> LowRank:
        """Return the mean of the table and its transpose."""
        return LowRank(self.factors, (self.core + self.core.T) / 2)

    def block_means(self, labels: Array) -> Array:
        """Return the mean entry between each two groups of nodes, without clipping."""
        means = group_means(self.factors, labels)
        return means @ self.core @ means.T


@dataclass(frozen=True, eq=False)
class Mixture:
    """A weighted mean of tables."""

    weights: tuple[float, ...]
    parts: tuple[LowRank, ...]

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the entries at indices that broadcast."""
        terms = (w * part.at(rows, columns) for w, part in zip(self.weights, self.parts))
        return np.minimum(sum(terms), 1.0)

    def joined(self) -> LowRank:
        """Return the mean as one table, whose parts are no longer clipped one by one."""
        from scipy.linalg import block_diag

        cores = (w * part.core for w, part in zip(self.weights, self.parts))
        return LowRank(np.hstack([part.factors for part in self.parts]), block_diag(*cores))


@dataclass(frozen=True, eq=False)
class Edges:
    """A graph without weights and loops. An undirected edge is listed once, with start < end."""

    nodes: int
    starts: Array
    ends: Array
    directed: bool

    def __len__(self) -> int:
        return len(self.starts)

    def subset(self, kept: Array) -> Edges:
        """Return the graph with the same nodes and only some of the edges."""
        return Edges(self.nodes, self.starts[kept], self.ends[kept], self.directed)

    @property
    def pairs(self) -> int:
        """The number of possible edges."""
        return self.nodes * (self.nodes - 1) // (1 if self.directed else 2)

    @property
    def density(self) -> float:
        """The share of the possible edges that exist."""
        return len(self) / max(self.pairs, 1)

    @property
    def most_columns(self) -> int:
        """The largest rank, or number of cells, that memory allows."""
        return max(_ENTRIES // self.nodes, _FEWEST_COLUMNS)

    @cached_property
    def matrix(self) -> csr_array | Array:
        """The adjacency matrix."""
        from scipy.sparse import csr_array

        entries = np.ones(len(self), SINGLE), (self.starts, self.ends)
        matrix = csr_array(entries, shape=(self.nodes, self.nodes))
        if not self.directed:
            matrix = matrix + matrix.T
        return matrix.toarray() if self.density > _DENSE else matrix

    @cached_property
    def degrees(self) -> tuple[Array, Array]:
        """The out-degrees and the in-degrees."""
        return self.matrix.sum(axis=1), self.matrix.sum(axis=0)
