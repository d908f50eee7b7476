"""Counts between many sets in each block of time. Most are zero, so they are kept sparse."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..spaces.domains import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def as_sparse(counts: Array) -> csr_array:
    """Convert a square matrix. SciPy's own conversion takes several times as long."""
    from scipy.sparse import csr_array

    n, places = len(counts), np.flatnonzero(counts != 0)
    row_starts = places.searchsorted(n * np.arange(n + 1))
    return csr_array((counts.ravel()[places], places % n, row_starts), shape=counts.shape)


@dataclass(frozen=True, eq=False)
class BlockCounts:
    """An array of shape (blocks, sets, sets). `matrix` holds the blocks one below the other."""

    matrix: csr_array

    @classmethod
    def stack(cls, blocks: Iterable[csr_array]) -> BlockCounts:
        """Join the counts of each block."""
        from scipy.sparse import vstack

        return cls(vstack(list(blocks), format="csr"))

    def __len__(self) -> int:
        return self.matrix.shape[0] // self.matrix.shape[1]

    def __matmul__(self, values: Array) -> Array:
        """Multiply each block by a vector or a matrix."""
        return (self.matrix @ values).reshape(len(self), *values.shape)

    def toarray(self) -> Array:
        """Return all entries."""
        return self.matrix.toarray().reshape(len(self), -1, self.matrix.shape[1])

    def total(self, weights: Array | None = None) -> Array:
        """Add the blocks, each with its weight."""
        n, counts = self.matrix.shape[1], self.matrix.data
        if weights is not None:
            counts = counts * np.repeat(weights, np.diff(self.matrix.indptr[::n]))
        return np.bincount(self._places, counts, n * n).reshape(n, n)

    @cached_property
    def _places(self) -> Array:
        """Where each entry lies in a flattened block."""
        n = self.matrix.shape[1]
        rows = np.repeat(np.tile(n * np.arange(n), len(self)), np.diff(self.matrix.indptr))
        return rows + self.matrix.indices
