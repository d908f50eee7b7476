"""Heat maps of graphons, transition densities and transition matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, UnavailableError
from ..kernels.bivariate import KernelFunction, bivariate_of
from ..kernels.graphon import Graphon
from ..networks.result import GraphAnalysis
from ..signals.result import Analysis
from ..spaces.domains import Array, product
from ..spaces.points import embed, flatten
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition
from . import style
from .scene import MOST_CELLS, Scene, clustering_of, decomposition_of, refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Cells along each axis of a heat map: about the resolution of a figure on a screen.
_HEATMAP_CELLS = 300
# The default start is chosen among this many points, since the cost is quadratic in their number.
_START_CANDIDATES = 500
# Neighbours are counted with the weight exp(-this * d**2), for a distance d in standard deviations.
_NEIGHBOUR_DECAY = 8
# The entries of a larger transition matrix are too small to label.
_MAX_LABELLED_CLUSTERS = 8


def graphon(
    source: Analysis | GraphAnalysis | Decomposition | Graphon,
    *,
    rank: int | None = None,
    start: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the graphon w(x, y), with x on the horizontal axis and y on the vertical axis.

    Parameters
    ----------
    source : Analysis, GraphAnalysis, Decomposition or Graphon
        What to draw. The analysis of a signal, or a decomposition, must be of a reversible process.
    rank : int, optional
        Reconstruct w from this many terms of the decomposition.
    start : array_like, optional
        A point of a `Box`, where the figure shows w(start, y). The default is a typical point.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> to.plot.graphon(to.examples.triple_peak()).get_xlabel()
    'from x'
    """
    w: object = source
    if rank is not None or isinstance(source, Decomposition):
        w = decomposition_of(source).graphon(rank)
    elif isinstance(source, GraphAnalysis):
        scene = Scene(source.graphon.domain, ("position",))
        is_weighted = np.ptp(source.graph.adjacency.data) > 0
        name = "probability of an edge" + " of any weight" * bool(is_weighted)
        return _surface(source.graphon, scene, name, start, ax, style.edge_intensities)
    elif isinstance(source, Analysis) and (w := source.graphon) is None:
        raise UnavailableError(
            "The signal is not reversible, so it has no graphon. Draw its transition_density, or "
            "analyze it with reversible=True."
        )
    if not isinstance(w, Graphon):
        raise refuse(source, "a Graphon, or a reversible analysis or decomposition")
    return _surface(w, Scene.of(source), "graphon w", start, ax)


def transition_density(
    source: Analysis | Decomposition | KernelFunction,
    *,
    rank: int | None = None,
    start: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the density p(x, y) of a step from x (horizontal axis) to y (vertical axis).

    Negative values of a truncated series are orange, and have a separate colour scale.

    Parameters
    ----------
    source : Analysis, Decomposition, Graphon, TransitionKernel or series
        For an analysis or a graphon the kernel is drawn, and for a decomposition its series.
    rank : int, optional
        Draw the series of the decomposition with this many terms.
    start : array_like, optional
        A point of a `Box`, where the figure shows p(start, y). The default is a typical point.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    p: object = source.kernel if isinstance(source, (Analysis, Graphon)) else source
    if rank is not None or isinstance(source, Decomposition):
        p = decomposition_of(source).transition_density(rank)
    if not isinstance(p, KernelFunction):
        raise refuse(source, "an analysis, a decomposition, a Graphon or a TransitionKernel")
    return _surface(p, Scene.of(source), "transition density p", start, ax)


def _surface(
    f: KernelFunction,
    scene: Scene,
    title: str,
    start: ArrayLike | None,
    ax: Axes | None,
    colors: Callable[[Array], dict[str, Any]] = style.intensities,
) -> Axes:
    if scene.domain.dimension > 1:
        return _section(f, scene, title, start, ax)
    if start is not None:
        raise InputError("On a line the figure shows every start at once. Leave out start=.")
    edges, x = scene.cells(min(scene.nodes, MOST_CELLS) or _HEATMAP_CELLS)
    values, name = bivariate_of(f).table(x, x).T, scene.names[0]
    values = np.minimum(values, values[np.isfinite(values)].max())  # a pole gets the darkest colour
    if scene.nodes and not isinstance(f, Graphon):
        values, title = values / scene.nodes, "transition probability"
    elif scene.codes is not None and np.allclose(values.sum(axis=0), 1):
        title = "transition probability"
    ax = style.axes(ax, 4.8, 3.9)
    drawn = ax.pcolormesh(edges, edges, values, rasterized=True, **colors(values))
    style.color_bar(ax, drawn, title)
    style.label(ax, *(("from x", "to y") if name == "x" else (f"from {name}", f"to {name}")))
    for axis in (ax.xaxis, ax.yaxis):
        scene.tick(axis)
    ax.set_box_aspect(1)
    return ax


def _section(
    f: KernelFunction, scene: Scene, title: str, start: ArrayLike | None, ax: Axes | None
) -> Axes:
    points = scene.points
    if start is None:
        # Choose the sample with the most neighbours or, without data, the point of most weight.
        few = points[:: -(-len(points) // _START_CANDIDATES)]
        z = embed(product([scene.domain.factors[i] for i in scene.plane]), few[:, scene.plane])
        z = z / np.maximum(z.std(axis=0), 1e-300)
        near = np.exp(-_NEIGHBOUR_DECAY * ((z[:, None] - z) ** 2).sum(axis=-1))
        start = few[
            (bivariate_of(f).table(few, few) if scene.samples is None else near)
            .sum(axis=0)
            .argmax()
        ]
    start = flatten(scene.domain, start)[0]
    if len(start) != 1 or not np.isfinite(start).all():
        raise InputError(f"start must be one point of {scene.domain!r}.")
    values = bivariate_of(f).table(start, points)[0]
    ax = style.axes(ax, 4.8, 3.9)
    if scene.samples is not None:  # on white, samples with the value zero would be invisible
        ax.set_facecolor("#e4e4e4")
    # With further axes, samples far from the start lie over the near ones, and would hide them.
    drawn = scene.paint(ax, values, scene.domain.dimension > 2, **style.intensities(values))
    style.color_bar(ax, drawn, f"{title} from ★")
    ax.plot(*start[0, scene.plane], "*", ms=8, color=style.colors(2)[1], mec="black", mew=0.6)
    return ax


def transition_matrix(
    source: Analysis | GraphAnalysis | Clustering | Decomposition, *, ax: Axes | None = None
) -> Axes:
    """Draw the probability of a step from each cluster (row) to each cluster (column), in per cent.

    Parameters
    ----------
    source : Analysis, GraphAnalysis, Clustering or Decomposition
        The clusters. A decomposition is first clustered with the default settings.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    from matplotlib.colors import PowerNorm

    percent = 100 * clustering_of(source).transition_matrix
    n, ax = len(percent), style.axes(ax, 4.6, 3.8)
    # On a linear scale the rare steps between clusters would all look like zero.
    drawn = ax.imshow(
        percent, "Blues", PowerNorm(0.5, 0, 100), origin="upper", interpolation="nearest"
    )
    for (i, j), value in np.ndenumerate(percent) if n <= _MAX_LABELLED_CLUSTERS else ():
        text = "0" if value == 0 else "<0.1" if value < 0.05 else f"{value:.1f}"
        color, size = "white" if value > 35 else "black", "medium" if n <= 5 else "x-small"
        ax.text(j, i, text, ha="center", va="center", color=color, size=size)
    style.color_bar(ax, drawn, "chance of the step (%)")
    style.label(ax, "to cluster", "from cluster")
    ax.set(xticks=style.cluster_ticks(n), yticks=style.cluster_ticks(n))
    return ax
