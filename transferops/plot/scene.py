"""Where a result lives, what its axes are called, and where its data lies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..kernels.bivariate import KernelFunction
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..networks.result import GraphAnalysis
from ..recordings.signal import default_names
from ..signals.report import drawn_boundaries
from ..signals.result import Analysis, findings_of
from ..spaces.domains import Array, Categories, Domain
from ..spaces.partitions import Partition, PointMasses
from ..spaces.points import is_missing, probes, tensor, wrap
from ..spectral.clustering import Clustering, clusters_of
from ..spectral.decompositions import Decomposition, system_of
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.collections import Collection

Drawable = Analysis | GraphAnalysis | Decomposition | Clustering | KernelFunction

_DOTS = 20_000
_CURVE_POINTS, _MAP_CELLS = 1000, 128  # finer than a figure's pixels can show
# More nodes or codes are drawn at evenly spaced points, since all pairs may not fit in memory.
MOST_CELLS = 2000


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
    boxes: Partition | None = None
    plane: tuple[int, ...] = (0, 1)  # the two axes of a map

    @classmethod
    def of(cls, source: Drawable) -> Scene:
        """Return the scene of anything that a figure can draw."""
        if isinstance(source, GraphAnalysis):
            return cls(source.clustering.domain, ("node",), nodes=len(source.graph))
        domain, names = source.domain, default_names(source.domain.dimension)
        if isinstance(source, Analysis):
            findings = findings_of(source)
            values = findings.trace.values
            return cls(
                domain,
                findings.trace.names,
                wrap(domain, values[~is_missing(values)]),
                boxes=system_of(source.decomposition).dynamics.boxes,
                plane=tuple(findings.telling_columns[:2]),
            )
        dynamics = system_of(source).dynamics if isinstance(source, Decomposition) else None
        if isinstance(source, Clustering):
            dynamics = clusters_of(source).dynamics
        graph = source if isinstance(source, (Graphon, TransitionKernel)) else dynamics
        if graph is not None and graph.nodes:
            return cls(domain, ("node",), nodes=len(graph.nodes))
        boxes = None if dynamics is None else dynamics.boxes
        if dynamics is None or dynamics.n_pairs is None:
            return cls(domain, names, boxes=boxes)
        data = dynamics.samples
        if data is None:
            return cls(domain, names, dynamics.support[0], boxes=boxes)
        samples = data.points[:: -(-len(data.points) // _DOTS)]
        return cls(domain, data.signal.names if data.signal else names, samples, boxes=boxes)

    @property
    def codes(self) -> Array | None:
        """The only values of a discrete line, or None if it is continuous."""
        if isinstance(self.domain, Categories):
            return np.arange(len(self.domain.names), dtype=float)
        boxes = self.boxes
        return boxes.values if isinstance(boxes, PointMasses) and boxes.cells is None else None

    @property
    def masses(self) -> Array:
        """The values of a continuous line that have a probability of their own."""
        boxes = self.boxes
        if isinstance(boxes, PointMasses) and boxes.cells is not None:
            return boxes.values
        return np.empty(0)

    def cells(self, count: int, axis: int = 0) -> tuple[Array, Array]:
        """Return where the edges of cells along an axis are drawn, and a point in each cell.

        The cells are equal, except that each code has its own. Nodes are drawn at their numbers.
        """
        if self.codes is not None and 1 < len(self.codes) <= MOST_CELLS:
            around = np.pad(self.codes, 1, "reflect", reflect_type="odd")
            return (around[:-1] + around[1:]) / 2, self.codes
        factor = self.domain.factors[axis]
        edges = np.linspace(factor.a, factor.b, count + 1)
        return edges * self.nodes - 0.5 if self.nodes else edges, (edges[:-1] + edges[1:]) / 2

    def curve(self) -> tuple[Array, Array]:
        """Return where the points of a curve over a line are drawn, and the points themselves."""
        edges, x = self.cells(_CURVE_POINTS)
        if self.codes is None:
            return (edges[:-1] + edges[1:]) / 2, x
        return edges.repeat(2)[1:-1], x.repeat(2)

    @property
    def points(self) -> Array:
        """The points at which a figure evaluates a function."""
        if self.domain.dimension == 1:
            return self.curve()[1]
        if self.samples is not None:
            return self.samples
        if self.domain.dimension > 2:
            return probes(self.domain, _DOTS)
        return tensor([self.cells(_MAP_CELLS, axis)[1] for axis in (0, 1)])

    def paint(
        self, ax: Axes, values: Array, largest_on_top: bool = False, **colors: Any
    ) -> Collection:
        """Draw values at `points` as a map of the `plane`."""
        first, second = (self.domain.factors[axis] for axis in self.plane)
        drawn: Collection
        if self.samples is None and self.domain.dimension == 2:
            edges = (self.cells(_MAP_CELLS, axis)[0] for axis in (0, 1))
            drawn = ax.pcolormesh(
                *edges, values.reshape(_MAP_CELLS, -1).T, rasterized=True, **colors
            )
        else:
            order = np.argsort(values) if largest_on_top else slice(None)
            x, y = self.points[:, self.plane][order].T
            size = dot_size(len(x)) * 2
            drawn = ax.scatter(x, y, size, values[order], lw=0, rasterized=True, **colors)
        ax.set(xlim=(first.a, first.b), ylim=(second.a, second.b))
        style.label(ax, *(self.names[axis] for axis in self.plane))
        return drawn

    def line(self, ax: Axes, quantity: str, clustering: Clustering | None = None) -> None:
        """Frame curves over a line, and mark the boundaries of the clusters."""
        for boundary in drawn_boundaries(None if self.nodes else clustering):
            ax.axvline(boundary, color=style.GREY, ls=":", lw=1)
        ax.set_xlim(*self.cells(1)[0][[0, -1]])
        style.label(ax, self.names[0], quantity)
        self.tick(ax.xaxis)

    def mark_masses(self, ax: Axes, f: Callable[[Array], Array]) -> None:
        """Draw the values of functions at the point masses as dots, since curves miss them."""
        if len(self.masses):
            values = f(self.masses).T
            for row, color in zip(values, style.colors(len(values))):
                ax.plot(self.masses, row, "o", color=color, mec="white", clip_on=False, zorder=3)

    def tick(self, axis: Axis) -> None:
        """Keep the ticks of a discrete line on its nodes or whole numbers, and name its codes."""
        if self.nodes or (self.codes is not None and not np.any(self.codes % 1)):
            style.whole_ticks(axis)
        style.name_codes(axis, self.domain)

    def zoom(self, ax: Axes, f: Callable[[Array], Array]) -> None:
        """Fit the vertical range to where the data lies, since a fit can be far off elsewhere."""
        if self.samples is not None:
            low, high = np.quantile(f(self.samples), [0.001, 0.999], axis=0)
            margin = 0.12 * (high.max() - low.min())
            bottom, top = ax.get_ylim()
            if margin > 1e-3 * np.abs(high).max():
                ax.set_ylim(max(bottom, low.min() - margin), min(top, high.max() + margin))


def dot_size(count: int) -> float:
    """Return the area of a dot, in points squared, that suits this many of them."""
    return float(np.clip(250 / np.sqrt(max(count, 1)), 1.5, 14))
