"""Where a result lives, what its axes are called, and where its data lies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.result import Analysis
from ..errors import InputError
from ..spaces.domains import Array, Domain, is_missing, probes, tensor, wrap
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS = 20_000


def refuse(source: Any, wanted: str) -> InputError:
    """Return the error for something that a figure cannot draw."""
    return InputError(f"This figure cannot draw {type(source).__name__}. Pass {wanted}.")


def decomposition_of(source: Any) -> Decomposition:
    """Accept an analysis or a decomposition."""
    found = source.decomposition if isinstance(source, Analysis) else source
    if not isinstance(found, Decomposition):
        raise refuse(source, "the result of analyze, or of an operator's eig or svd")
    return found


def clustering_of(source: Any) -> Clustering:
    """Accept an analysis, a clustering, or a decomposition to cluster."""
    if isinstance(source, Decomposition):
        return source.cluster()
    found = source.clustering if isinstance(source, Analysis) else source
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
    def of(cls, source: Any) -> Scene:
        """Return the scene of anything that has a domain."""
        domain, d = source.domain, source.domain.dimension
        if isinstance(source, Analysis):
            values = source.trace.values
            return cls(domain, source.trace.names, wrap(domain, values[~is_missing(values)]))
        names = ("x",) if d == 1 else tuple(f"x{i + 1}" for i in range(d))
        origin: Any = getattr(source, "dynamics", None)
        walk = getattr(source, "kernel", source)
        if nodes := origin.nodes if origin else getattr(walk, "nodes", None):
            return cls(domain, ("node",), nodes=len(nodes))
        if origin is None or origin.n_pairs is None:
            return cls(domain, names)
        if getattr(origin, "_sample", None) is None:
            return cls(domain, names, origin.support[0])
        data = origin._sample.process
        samples = data._points[:: -(-len(data._points) // _DOTS)]
        return cls(domain, data._signal.names if data._signal else names, samples)

    def cells(self, count: int, axis: int = 0) -> tuple[Array, Array]:
        """Return the edges and the centres of equal cells along an axis."""
        factor = self.domain.factors[axis]
        edges = np.linspace(factor.a, factor.b, count + 1)
        return edges, (edges[:-1] + edges[1:]) / 2

    @property
    def points(self) -> Array:
        """The points at which a figure evaluates a function."""
        if self.domain.dimension == 1:
            return self.cells(1000)[1]
        if self.samples is not None:
            return self.samples
        if self.domain.dimension > 2:
            return probes(self.domain, _DOTS)
        return tensor([self.cells(128, axis)[1] for axis in (0, 1)])

    def across(self, x: Array) -> Array:
        """Return where points of a line are drawn: for a finite graph, at their node's number."""
        return x * self.nodes - 0.5 if self.nodes else x

    def paint(self, ax: Axes, values: Array, **colors: Any) -> Any:
        """Draw values at `points` as a map of the first two axes."""
        first, second = self.domain.factors[:2]
        drawn: Any
        if self.samples is None and self.domain.dimension == 2:
            edges = (self.cells(128, axis)[0] for axis in (0, 1))
            drawn = ax.pcolormesh(*edges, values.reshape(128, 128).T, rasterized=True, **colors)
        else:
            x, y = self.points.T[:2]
            drawn = ax.scatter(x, y, dot_size(len(x)) * 2, values, lw=0, rasterized=True, **colors)
        ax.set(xlim=(first.a, first.b), ylim=(second.a, second.b))
        style.label(ax, *self.names[:2])
        return drawn

    def line(self, ax: Axes, quantity: str, clustering: Clustering | None = None) -> None:
        """Frame curves over a line, and mark the boundaries of the clusters."""
        for boundary in clustering.boundaries if clustering and not self.nodes else ():
            ax.axvline(boundary, color=style.GREY, ls=":", lw=1)
        ax.set_xlim(*self.across(self.cells(1)[0]))
        style.label(ax, self.names[0], quantity)

    def zoom(self, ax: Axes, f: Callable[[Array], Array]) -> None:
        """Fit the vertical range to where the data lies, since a fit may run wild beyond it."""
        if self.samples is not None:
            low, high = np.quantile(f(self.samples), [0.001, 0.999], axis=0)
            margin = 0.12 * (high.max() - low.min())
            bottom, top = ax.get_ylim()
            if margin > 1e-3 * np.abs(high).max():
                ax.set_ylim(max(bottom, low.min() - margin), min(top, high.max() + margin))


def dot_size(count: int) -> float:
    """Return the area of a dot, in points squared, that suits this many of them."""
    return float(np.clip(250 / np.sqrt(max(count, 1)), 1.5, 14))
