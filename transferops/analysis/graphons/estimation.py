"""The graphon, the positions of the nodes, and the edge probabilities, from one graph."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.graphon import Graphon
from ...spaces.domains import Array
from .candidates import CANDIDATES, Fitter
from .edges import Edges
from .low_rank import Mixture
from .profiles import profiles
from .seriation import arrange
from .stacking import stacking_weights

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CELLS = 96
_FEWEST_EDGES = 10
_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class GraphonEstimate:
    """A graphon on [0, 1] that explains a graph, and the position of each node in it."""

    graphon: Graphon
    positions: Array
    notes: tuple[str, ...]
    mixture: Mixture = field(repr=False)

    def probabilities(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Return the probabilities of edges between nodes, given by indices that broadcast."""
        return self.mixture.at(np.asarray(rows), np.asarray(columns))


def estimate_graphon(adjacency: csr_array, directed: bool) -> GraphonEstimate:
    """Estimate the graphon from which a graph was drawn."""
    n = adjacency.shape[0]
    starts, ends = adjacency.nonzero()
    kept = starts != ends if directed else starts < ends
    edges = Edges(n, starts[kept], ends[kept], directed)
    weights = stacking_weights(edges) if len(edges) >= _FEWEST_EDGES else np.ones(1)
    fitter = Fitter(edges)
    chosen = np.flatnonzero(weights)
    mixture = Mixture(weights[chosen], tuple(fitter.fit(CANDIDATES[k]) for k in chosen))
    points = (
        profiles(mixture.joined(), min(32, edges.most_columns)) if len(edges) else np.ones((n, 1))
    )
    labels, positions = arrange(points, _CELLS)
    table = np.clip(mixture.block_means(labels), _FLOOR * (edges.density or 1), 1)
    table = table if directed else (table + table.T) / 2
    notes = (
        " ".join(f"{CANDIDATES[k].kind[:4]}{CANDIDATES[k].size}:{weights[k]:.2f}" for k in chosen),
    )
    return GraphonEstimate(Graphon.blocks(table, np.bincount(labels)), positions, notes, mixture)
