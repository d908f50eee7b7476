"""Where a result lives, what its axes are called, and where its data lies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.networks.result import GraphAnalysis
from ..analysis.result import Analysis
from ..data.signal import default_names
from ..errors import InputError
from ..kernels.bivariate import BivariateFunction
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array, Domain
from ..spaces.points import is_missing, probes, tensor, wrap
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

Drawable = Analysis | GraphAnalysis | Decomposition | Clustering | BivariateFunction

_DOTS, _MOST_BOUNDARIES = 20_000, 30
_CURVE_POINTS, _MAP_CELLS = 1000, 128  # finer than a figure's pixels can show


def refuse(source: object, wanted: str) -> InputError:
    """Return the error for something that a figure cannot draw."""
    return InputError(f"This figure cannot draw {type(source).__name__}. Pass {wanted}.")


def decomposition_of(source: object) -> Decomposition:
    """Accept an analysis or a decomposition."""
    found = source.decomposition if isinstance(source, (Analysis, GraphAnalysis)) else source
    if not isinstance(found, Decomposition):
        raise refuse(source, "the result of analyze, or of an operator's eig or svd")
    return found


def clustering_of(source: object) -> Clustering:
    """Accept an analysis, a clustering, or a decomposition to cluster."""
    if isinstance(source, Decomposition):
        return source.cluster()
    found = source.clustering if isinstance(source, (Analysis, GraphAnalysis)) else source
    if not isinstance(found, Clustering):
        raise refuse(source, "the result of analyze, or of a decomposition's cluster")
    return found


@dataclass(frozen=True, eq=False)
class Scene:
    """A domain with the names of its axes and, for data, some of the samples."""

    domain: Domain
    names: tuple[str, ...]
    samples: Array | None = None
    nodes: int = 0  # of a finite graph

    @classmethod
    def of(cls, source: Drawable) -> Scene:
        """Return the scene of anything that a figure can draw."""
        if isinstance(source, GraphAnalysis):
            return cls(source.clustering.domain, ("node",), nodes=len(source.graph))
        domain, names = source.domain, default_names(source.domain.dimension)
        if isinstance(source, Analysis):
            values = source.trace.values
            return cls(domain, source.trace.names, wrap(domain, values[~is_missing(values)]))
        dynamics = source.dynamics if isinstance(source, (Decomposition, Clustering)) else None
        graph = source if isinstance(source, (Graphon, TransitionKernel)) else dynamics
        if graph is not None and graph.nodes:
            return cls(domain, ("node",), nodes=len(graph.nodes))
        if dynamics is None or dynamics.n_pairs is None:
            return cls(domain, names)
        data = dynamics.dataset
        if data is None:
            return cls(domain, names, dynamics.support[0])
        samples = data.points[:: -(-len(data.points) // _DOTS)]
        return cls(domain, data.signal.names if data.signal else names, samples)

    def cells(self, count: int, axis: int = 0) -> tuple[Array, Array]:
        """Return the edges and the centres of equal cells along an axis."""
        factor = self.domain.factors[axis]
        edges = np.linspace(factor.a, factor.b, count + 1)
        return edges, (edges[:-1] + edges[1:]) / 2

    @property
    def points(self) -> Array:
        """The points at which a figure evaluates a function."""
        if self.domain.dimension == 1:
            return self.cells(_CURVE_POINTS)[1]
        if self.samples is not None:
            return self.samples
        if self.domain.dimension > 2:
            return probes(self.domain, _DOTS)
        return tensor([self.cells(_MAP_CELLS, axis)[1] for axis in (0, 1)])

    def across(self, x: Array) -> Array:
        """Return where points of a line are drawn: for a finite graph, at their node's number."""
        return x * self.nodes - 0.5 if self.nodes else x

    def paint(self, ax: Axes, values: Array, **colors: Any) -> Collection:
        """Draw values at `points` as a map of the first two axes."""
        first, second = self.domain.factors[:2]
        drawn: Collection
        if self.samples is None and self.domain.dimension == 2:
            edges = (self.cells(_MAP_CELLS, axis)[0] for axis in (0, 1))
            drawn = ax.pcolormesh(
                *edges, values.reshape(_MAP_CELLS, -1).T, rasterized=True, **colors
            )
        else:
            x, y = self.points.T[:2]
            drawn = ax.scatter(x, y, dot_size(len(x)) * 2, values, lw=0, rasterized=True, **colors)
        ax.set(xlim=(first.a, first.b), ylim=(second.a, second.b))
        style.label(ax, *self.names[:2])
        return drawn

    def line(self, ax: Axes, quantity: str, clustering: Clustering | None = None) -> None:
        """Frame curves over a line, and mark the boundaries of the clusters."""
        for boundary in drawn_boundaries(None if self.nodes else clustering):
            ax.axvline(boundary, color=style.GREY, ls=":", lw=1)
        ax.set_xlim(*self.across(self.cells(1)[0]))
        style.label(ax, self.names[0], quantity)
        style.name_codes(ax.xaxis, self.domain)

    def zoom(self, ax: Axes, f: Callable[[Array], Array]) -> None:
        """Fit the vertical range to where the data lies, since a fit can be far off elsewhere."""
        if self.samples is not None:
            low, high = np.quantile(f(self.samples), [0.001, 0.999], axis=0)
            margin = 0.12 * (high.max() - low.min())
            bottom, top = ax.get_ylim()
            if margin > 1e-3 * np.abs(high).max():
                ax.set_ylim(max(bottom, low.min() - margin), min(top, high.max() + margin))


def drawn_boundaries(clustering: Clustering | None) -> Array:
    """Return the boundaries on a line, unless there are too many, as between codes in no order."""
    if clustering is None or clustering.domain.dimension > 1:
        return np.empty(0)
    boundaries = clustering.boundaries
    return boundaries[: len(boundaries) * (len(boundaries) <= _MOST_BOUNDARIES)]


def dot_size(count: int) -> float:
    """Return the area of a dot, in points squared, that suits this many of them."""
    return float(np.clip(250 / np.sqrt(max(count, 1)), 1.5, 14))
