"""The graphon, the positions of the nodes, and the edge probabilities, from one graph.

Several estimators of the edge probabilities (`models`) are mixed by how well they predict
hidden edges (`stacking`). Nodes with similar probabilities are then put next to each
other (`positions`), and the graphon is the mean probability between short stretches of that order.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...kernels.bivariate import is_symmetric
from ...kernels.graphon import Graphon
from ...runtime.pool import single_blas_thread
from ...spaces.domains import Array
from .positions import profiles, seriate
from .stacking import CONSTANT, Candidate, Fitter, Kind, Model, stacking_weights
from .tables import Edges, Mixture

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CELLS = 192  # of the graphon; half as many blurred narrow bands and the groups of real networks
_DIMENSION = 32  # of the profiles; enough for k-means to tell the cells apart
_FEWEST_EDGES = 10  # with fewer, no tenth of the edges can be hidden
_MOST_COMPARED_NODES = 200_000  # for more, fitting every candidate takes many minutes
_FEW_NEIGHBORS = 5  # under this mean degree, the edges say little about a node's position
_LEAST_WEIGHT = 1e-12  # keeps every degree positive, so that the random walk exists
_SCALING_STEPS = 8  # each restores most of the weight that the clipping at 1 took away
_TILT = 1e-9  # an asymmetry that is negligible, but larger than rounding errors


@dataclass(frozen=True, eq=False)
class GraphonEstimate:
    """A graphon that explains a graph, and the position of each node in it.

    Attributes
    ----------
    graphon : Graphon
        A step graphon on [0, 1], with values in (0, 1]. Its `Z` is the density of edges.
    positions : ndarray
        One point for each node. Together they are evenly spaced in [0, 1].
    notes : tuple of str
        Sentences that say what was chosen or ignored.
    """

    graphon: Graphon
    positions: Array
    notes: tuple[str, ...]
    _mixture: Mixture = field(repr=False)

    def probabilities(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Return the probabilities of edges between nodes.

        Parameters
        ----------
        rows, columns : array_like of int
            The indices of the nodes at which the edges start and end. They broadcast.

        Returns
        -------
        ndarray
            The probabilities. Two equal indices stand for two nodes at the same position.
        """
        return self._mixture.at(np.asarray(rows), np.asarray(columns))


def estimate_graphon(adjacency: csr_array, directed: bool) -> GraphonEstimate:
    """Estimate the graphon from which a graph was drawn.

    Parameters
    ----------
    adjacency : scipy.sparse.csr_array
        Entry (i, j) is not zero if an edge leads from node i to node j. The weights and the
        diagonal are ignored.
    directed : bool
        Whether the two directions between two nodes are separate edges.

    Returns
    -------
    GraphonEstimate
        The estimate, which is the same in every run.
    """
    # The rounding of BLAS depends on its threads, and could put the nodes in another order.
    with single_blas_thread:
        return _estimate(adjacency, directed)


def _estimate(adjacency: csr_array, directed: bool) -> GraphonEstimate:
    edges = _edges(adjacency, directed)
    notes = _input_notes(adjacency, edges)
    fitter = Fitter(edges)
    weights: dict[Model, float] = defaultdict(float)
    for candidate, weight in _chosen(edges).items():
        weights[fitter.model(candidate)] += weight
    mixture = Mixture(tuple(weights.values()), tuple(map(fitter.fit, weights)))
    notes += _fit_notes(fitter, weights)
    del fitter  # frees the memory of its starting points
    table = mixture.joined()
    labels, positions = seriate(profiles(table, min(_DIMENSION, edges.most_columns)), _CELLS)
    graphon = _step_graphon(table.block_means(labels), np.bincount(labels) / edges.nodes, edges)
    if not directed:  # sums in single precision leave the two directions slightly different
        mixture = Mixture(mixture.weights, tuple(part.symmetrized() for part in mixture.parts))
    return GraphonEstimate(graphon, positions, tuple(notes), mixture)


def _chosen(edges: Edges) -> dict[Candidate, float]:
    if len(edges) < _FEWEST_EDGES:
        return {CONSTANT: 1.0}
    if edges.nodes > _MOST_COMPARED_NODES:
        return {Candidate(Kind.CORRECTED): 1.0}
    return stacking_weights(edges)


def _edges(adjacency: csr_array, directed: bool) -> Edges:
    nodes = adjacency.shape[0]
    if not nodes or adjacency.shape != (nodes, nodes):
        raise InputError(
            f"The adjacency matrix must be square and not empty, but has shape {adjacency.shape}."
        )
    present = adjacency != 0
    if not directed and (present != present.T).nnz:
        raise InputError("Some edges lead in one direction only, so the graph is directed.")
    starts, ends = present.sorted_indices().nonzero()
    kept = starts != ends if directed else starts < ends
    return Edges(nodes, starts[kept], ends[kept], directed)


def _step_graphon(values: Array, lengths: Array, edges: Edges) -> Graphon:
    """Return the step graphon whose values are probabilities, with the graph's density as mean."""
    values = np.clip(values if edges.directed else (values + values.T) / 2, _LEAST_WEIGHT, 1)
    for _ in range(_SCALING_STEPS):
        values = np.clip(values * edges.density / (lengths @ values @ lengths), _LEAST_WEIGHT, 1)
    if edges.directed and is_symmetric(values):  # such a graphon would draw undirected graphs
        values, lengths = np.kron(values, [[1, 1], [1 - _TILT, 1]]), lengths.repeat(2)
    return Graphon.blocks(values, lengths)


def _input_notes(adjacency: csr_array, edges: Edges) -> list[str]:
    notes = []
    if loops := np.count_nonzero(adjacency.diagonal()):
        notes.append(f"The graphon ignores loops, of which the graph has {loops:,}.")
    if np.any((adjacency.data != 0) & (adjacency.data != 1)):
        notes.append("The graphon ignores the weights: it gives the probability of an edge.")
    return notes


def _fit_notes(fitter: Fitter, weights: dict[Model, float]) -> list[str]:
    edges = fitter.edges
    if not len(edges):
        return [f"There are no edges. The graphon is {_LEAST_WEIGHT:g}, so that its walk exists."]
    if len(edges) < _FEWEST_EDGES:
        return [f"The graphon is constant, because there are fewer than {_FEWEST_EDGES} edges."]
    shares: dict[str, float] = defaultdict(float)
    for model, weight in weights.items():
        shares[model.kind.value] += weight
    parts = (f"{kind} ({shares[kind]:.0%})" for kind in sorted(shares, key=lambda k: -shares[k]))
    notes = [f"The graphon is the mixture that predicts hidden edges best: {', '.join(parts)}."]
    if list(shares) == [CONSTANT.kind.value]:
        notes = [
            "The graphon is constant, since nothing else predicts hidden edges clearly better. "
            "The positions are arbitrary."
        ]
    if edges.nodes > _MOST_COMPARED_NODES:
        notes = [
            "The graphon is made of degree-corrected blocks. At this size no others are tried."
        ]
    if fitter.spectrum.is_truncated:
        notes.append(
            f"The graphon starts from the {fitter.spectrum.rank} largest singular values. "
            "More may stand out from the noise, so finer structure may be missing."
        )
    if (degree := edges.density * (edges.nodes - 1)) < _FEW_NEIGHBORS and edges.density < 0.5:
        notes.append(
            f"A node has only {degree:.2g} neighbours on average, so the positions are uncertain, "
            "and the graphon may show weaker clusters than there are."
        )
    return notes
