"""The edges of a graph, in the form that the estimators use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...spaces.domains import Array
from .low_rank import SINGLE

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE = 0.1  # above this density, a dense product is faster and needs little more memory
_ENTRIES = 16_000_000  # in an array with a row for each node: 64 MB, and several are in use
_FEWEST_COLUMNS = 8  # such an array may have this many columns, however many nodes there are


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
