"""The slow functions of a sequence of graphs, regularised as in `analyze_graph`.

Here a step is a random edge of its graph, so a node counts as soon as it has edges.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..networks import parts
from ..networks.graph import Graph
from ..networks.spectrum import (
    REGULARIZATION,
    NormalizedAdjacency,
    bethe_hessian_spectrum,
    noise_margin,
)
from ..spaces.domains import Array
from ..spaces.l2 import whiten
from ..spaces.partitions import Partition
from ..spaces.piecewise import Steps
from ..spectral.gap import MOST_CLUSTERS, noise_level
from ..spectral.tridiagonal import Tridiagonal
from .views import Discretized, SlowPart, StepSpectra, padded, shrunk

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Each graph gives this many more functions than there are clusters, rounded up to a multiple of it.
_SPARE_FUNCTIONS = 4
# A neighbour's function with a smaller squared norm on a graph rests on a few edges, and is damped.
_LEAST_SQUARED_NORM = 0.1
# So is one on nodes with less than this share of the mean degree, which hang together by chance.
_TRUSTED_DEGREE = 0.35
# Among many random graphs, some pass the margin of the noise that suits one. So a community that
# most graphs do not have must pass this many times that margin.
_CAUTION = 2.5


class Edges:
    """One graph as a distribution of pairs, with damped weights and without loops."""

    def __init__(self, graph: Graph, step: int) -> None:
        weights, self.scale = parts.damped(graph.adjacency)
        if not weights.nnz:
            raise InputError(f"Graph {step} has only loops, so it has no clusters. Leave it out.")
        self.directed, self.total = graph.directed, float(weights.sum(dtype=float))
        self.weights = weights
        self.starts, self.ends = (weights.sum(axis, dtype=float) / self.total for axis in (1, 0))
        self.nodes = np.flatnonzero(self.starts + self.ends)
        self.count = self.total**2 / float(np.sum(weights.data**2, dtype=float))

    @property
    def _among_its_nodes(self) -> csr_array:
        return parts.subgraph(self.weights, self.nodes)

    def communities(self) -> tuple[int, int]:
        """Count the values above those of a random graph with the same degrees, and far above."""
        found = bethe_hessian_spectrum(self._among_its_nodes, not self.directed, MOST_CLUSTERS)
        margin = noise_margin(len(self.nodes), self.directed) - 1
        excess = (np.abs(found.values) - 1) / margin
        return max(int(np.sum(excess > 1)), 1), max(int(np.sum(excess > _CAUTION)), 1)

    def functions(self, k: int) -> tuple[Array, Array]:
        """Return k leading singular functions where the edges start, and k where they end."""
        rows, columns = (_regularized(each)[self.nodes] for each in (self.starts, self.ends))
        scaled = NormalizedAdjacency(
            self._among_its_nodes,
            rows * self.total,
            columns * self.total if self.directed else None,
        )
        sides = []
        for vectors, masses in zip(scaled.leading(k, by_modulus=True).sides, (rows, columns)):
            sides.append(np.zeros((len(self.starts), min(k, vectors.shape[1])), np.float32))
            sides[-1][self.nodes] = vectors[:, :k] / np.sqrt(masses)[:, None]
        return sides[0], sides[-1]

    def covariance(self, start: Array, end: Array) -> Array:
        """Return the covariances of functions at the two ends of a random edge."""
        products = start.T @ (self.weights @ end) / self.total
        return products - np.outer(self.starts @ start, self.ends @ end)

    def singular_values(self, functions: Array) -> Array:
        """Return those of the walk on the span of the functions, without the constant."""
        bases = []
        for masses in (self.starts, self.ends):
            centered = functions - masses @ functions
            squares, rotation = np.linalg.eigh((centered.T * masses) @ centered)
            basis = rotation / np.sqrt(np.maximum(squares, _LEAST_SQUARED_NORM))
            own = centered[masses > 0]
            bases.append(shrunk(basis, _TRUSTED_DEGREE * own.T @ own / len(own)))
        matrix = bases[0].T @ self.covariance(functions, functions) @ bases[1]
        return np.minimum(np.linalg.svd(matrix, compute_uv=False), 1)


class RegularizedGraphs:
    """All graphs of an evolution. Each gives a few functions, whose span serves from then on."""

    def __init__(self, graphs: Sequence[Graph], intervals: Partition) -> None:
        self._graphs, self._intervals = list(map(Edges, graphs, range(len(graphs)))), intervals
        self._of_width = cache(self._slow_part)

    @property
    def choices(self) -> tuple[str, ...]:
        """Sentences on how the graphs were changed for the clustering."""
        damping = "Uneven weights are damped by a logarithm, and loops are left out."
        return (
            f"For the clusters, {REGULARIZATION:g} times the mean degree is added to each degree.",
            *[damping] * any(graph.scale is not None for graph in self._graphs),
        )

    @cached_property
    def _communities(self) -> Array:
        usual, cautious = np.array([graph.communities() for graph in self._graphs]).T
        return np.maximum(cautious, np.minimum(usual, np.quantile(usual, 0.25, method="lower")))

    def slow_part(self, clusters: int | None) -> SlowPart:
        """Return enough for so many clusters, or to choose their number."""
        wanted = clusters or min(int(self._communities.max()), MOST_CLUSTERS)
        return self._of_width(_SPARE_FUNCTIONS * (1 - -wanted // _SPARE_FUNCTIONS))

    def _slow_part(self, width: int) -> SlowPart:
        graphs = self._graphs
        own = [graph.functions(width) for graph in graphs]
        # A graph is judged on its neighbours' functions, which are not fitted to its own noise,
        # and on those of its own that stand above that noise.
        values, noise = [], []
        for t, graph in enumerate(graphs):
            used = {s: width for s in (t - 1, t + 1) if 0 <= s < len(graphs)}
            used[t] = self._communities[t] if used else width
            functions = np.hstack(
                [f[:, :k] for s, k in used.items() for f in own[s][: 1 + graphs[s].directed]]
            )
            values.append(graph.singular_values(functions.astype(float)))
            noise.append(noise_level(functions.shape[1], graph.count))
        pairs = np.array([graph.count for graph in graphs])
        spectra = StepSpectra(padded(values, width), pairs, np.array(noise), self._communities)

        starts = [[(graph.starts, sides[0])] for graph, sides in zip(graphs, own)]
        ends = [[(graph.ends, sides[1])] for graph, sides in zip(graphs, own)]
        bases = [_orthonormal(a + b) for a, b in zip([*starts, []], [[], *ends])]
        steps = [graph.covariance(*pair) for graph, pair in zip(graphs, pairwise(bases))]
        reduced = Discretized(Tridiagonal(steps), lambda t, x: Steps(self._intervals, bases[t] @ x))
        return SlowPart(spectra, reduced.slow_functions(width))


def _regularized(masses: Array) -> Array:
    return masses + REGULARIZATION * masses[masses > 0].mean()


def _orthonormal(sides: Sequence[tuple[Array, Array]]) -> Array:
    """Join the masses and the functions of the graphs that meet in a view."""
    masses = np.mean([each for each, _ in sides], axis=0)
    functions = np.hstack([each for _, each in sides]).astype(float)
    return functions @ whiten((functions.T * _regularized(masses)) @ functions)
