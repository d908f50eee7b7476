"""Heat maps of graphons, transition densities and transition matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.result import Analysis
from ..errors import InputError, UnavailableError
from ..kernels.bivariate import BivariateFunction
from ..kernels.graphon import Graphon
from ..spaces.domains import embed, flatten
from ..spectral.decompositions import Decomposition
from . import style
from .scene import Scene, clustering_of, decomposition_of, refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def graphon(
    source: Analysis | Decomposition | Graphon,
    *,
    rank: int | None = None,
    start: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the graphon w(x, y), with x across and y upwards.

    Parameters
    ----------
    source : Analysis, decomposition or Graphon
        An analysis or a decomposition must be of a reversible process.
    rank : int, optional
        Rebuild w from this many terms of the decomposition.
    start : point, optional
        On a `Box` the figure is a map of w(start, y). By default `start` is a typical point.
    ax : matplotlib.axes.Axes, optional
    """
    w: Any = source
    if rank is not None or isinstance(source, Decomposition):
        w = decomposition_of(source).graphon(rank)
    elif isinstance(source, Analysis) and (w := source.graphon) is None:
        raise UnavailableError(
            "The signal is not reversible, so it has no graphon. Draw its transition_density, or "
            "analyze it with reversible=True."
        )
    if not isinstance(w, Graphon):
        raise refuse(source, "a Graphon, or a reversible analysis or decomposition")
    return _surface(w, Scene.of(source), "graphon w", start, ax)


def transition_density(
    source: Analysis | Decomposition | BivariateFunction,
    *,
    rank: int | None = None,
    start: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the density p(x, y) of a step from x, across, to y, upwards.

    Where a truncated series dips below zero it is orange, on a scale of its own.

    Parameters
    ----------
    source : Analysis, decomposition, Graphon, TransitionKernel or series
        An analysis or a graphon gives its kernel, and a decomposition its series.
    rank : int, optional
        Draw the decomposition's series of this many terms.
    start : point, optional
        On a `Box` the figure is a map of p(start, y). By default `start` is a typical point.
    ax : matplotlib.axes.Axes, optional
    """
    p: Any = source.kernel if isinstance(source, (Analysis, Graphon)) else source
    if rank is not None or isinstance(source, Decomposition):
        p = decomposition_of(source).transition_density(rank)
    if not isinstance(p, BivariateFunction):
        raise refuse(source, "an analysis, a decomposition, a Graphon or a TransitionKernel")
    return _surface(p, Scene.of(source), "transition density p", start, ax)


def _surface(f: BivariateFunction, scene: Scene, title: str, start: Any, ax: Axes | None) -> Axes:
    if scene.domain.dimension > 1:
        return _section(f, scene, title, start, ax)
    if start is not None:
        raise InputError("On a line the figure shows every start at once. Leave out start=.")
    edges, x = scene.cells(scene.nodes or 300)
    edges, values, name = scene.across(edges), f.table(x, x).T, scene.names[0]
    if scene.nodes and not isinstance(f, Graphon):
        values, title = values / scene.nodes, "transition probability"
    ax = style.axes(ax, 4.8, 3.9)
    drawn = ax.pcolormesh(edges, edges, values, rasterized=True, **style.intensities(values))
    style.color_bar(ax, drawn, title)
    style.label(ax, *(("from x", "to y") if name == "x" else (f"from {name}", f"to {name}")))
    ax.set_box_aspect(1)
    return ax


def _section(f: BivariateFunction, scene: Scene, title: str, start: Any, ax: Axes | None) -> Axes:
    points = scene.points
    if start is None:  # the point with the closest neighbours or, with no data, the most weight
        few = points[:: -(-len(points) // 500)]
        z = embed(scene.domain, few)
        z = z / np.maximum(z.std(axis=0), 1e-300)
        near = np.exp(-8 * ((z[:, None] - z) ** 2).sum(axis=-1))
        start = few[(f.table(few, few) if scene.samples is None else near).sum(axis=0).argmax()]
    start = flatten(scene.domain, start)[0]
    if len(start) != 1 or not np.isfinite(start).all():
        raise InputError(f"start must be one point of {scene.domain!r}.")
    values = f.table(start, points)[0]
    ax = style.axes(ax, 4.8, 3.9)
    if scene.samples is not None:  # or samples where the value is zero would vanish
        ax.set_facecolor("#e4e4e4")
    style.color_bar(ax, scene.paint(ax, values, **style.intensities(values)), f"{title} from ★")
    ax.plot(*start[0, :2], "*", ms=8, color=style.colors(2)[1], mec="black", mew=0.6)
    return ax


def transition_matrix(source: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the chance of a step from each cluster, a row, to each cluster, in per cent.

    Parameters
    ----------
    source : Analysis, Clustering or decomposition
    ax : matplotlib.axes.Axes, optional
    """
    from matplotlib.colors import PowerNorm

    percent = 100 * clustering_of(source).transition_matrix
    n, ax = len(percent), style.axes(ax, 4.6, 3.8)
    # On a linear scale the rare steps between clusters would all look like zero.
    drawn = ax.imshow(
        percent, "Blues", PowerNorm(0.5, 0, 100), origin="upper", interpolation="nearest"
    )
    for (i, j), value in np.ndenumerate(percent) if n <= 8 else ():
        text = "0" if value == 0 else "<0.1" if value < 0.05 else f"{value:.1f}"
        color, size = "white" if value > 35 else "black", "medium" if n <= 5 else "x-small"
        ax.text(j, i, text, ha="center", va="center", color=color, size=size)
    style.color_bar(ax, drawn, "chance of the step (%)")
    style.label(ax, "to cluster", "from cluster")
    style.whole_ticks(ax.xaxis)
    style.whole_ticks(ax.yaxis)
    return ax
