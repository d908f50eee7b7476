"""Figures of where the signal was, which cluster that is, and where it may go."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.result import Analysis
from ..data.inputs import as_trajectories
from ..data.pairs import floats
from ..data.signal import Signal
from ..errors import InputError, whole_number
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array, columns, flatten, is_missing
from ..spectral.clustering import Clustering
from . import style
from .scene import Scene, clustering_of, dot_size, refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 50_000


def signal(
    source: Analysis | Signal | ArrayLike,
    clustering: Clustering | None = None,
    *,
    column: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a signal against time, coloured by cluster.

    A line joins successive samples, but not across a break, a missing value or the seam of a
    circle. A long signal is thinned evenly, and then has no line.

    Parameters
    ----------
    source : Analysis, Signal, array_like or list of array_like
    clustering : Clustering, optional
        An analysis brings its own.
    column : int
        The coordinate to draw, counted from 0.
    ax : matplotlib.axes.Axes, optional
    """
    if clustering is not None or isinstance(source, Analysis):
        clustering = clustering_of(source if clustering is None else clustering)
    times, points, breaks, names, timed = _samples(source, clustering)
    if whole_number(column, "column", least=0) >= len(names):
        raise InputError(f"column must be from 0 to {len(names) - 1}, not {column}.")
    points = flatten(clustering.domain, points)[0] if clustering else points
    y, known, ax = columns(points)[column], ~is_missing(points), style.axes(ax, 8, 3)
    if breaks is not None:
        axis = clustering.domain.factors[column] if clustering else None
        if axis and axis.periodic:
            breaks = np.union1d(breaks, np.flatnonzero(np.abs(np.diff(y)) > axis.length / 2) + 1)
        line = np.insert(times, breaks, times[breaks]), np.insert(y, breaks, np.nan)
        ax.plot(*line, color="#c4c4c4", lw=0.4, zorder=1, rasterized=True)
    n = clustering.n_clusters if clustering else 1
    labels = clustering.predict(points[known]) if clustering else np.zeros(known.sum())
    dots = {"s": dot_size(len(y)), "lw": 0, "rasterized": True, **style.categories(n)}
    style.cluster_bar(ax, ax.scatter(times[known], y[known], c=labels, **dots), n)
    for boundary in clustering.boundaries if clustering and points.ndim == 1 else ():
        ax.axhline(boundary, color=style.GREY, ls=":", lw=1)
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.margins(x=0.005)
    style.label(ax, "time" if timed else "sample", names[column])
    return ax


def _samples(source: Any, clustering: Clustering | None) -> tuple[Array, Array, Any, Any, bool]:
    """Return times, points, breaks (None if unknown), names, and whether the times are real."""
    if isinstance(source, Analysis):
        trace = source.trace
        return trace.times, trace.values, trace.breaks, trace.names, trace.timed
    pieces = as_trajectories(source, clustering.domain if clustering else None)[0]
    starts = np.cumsum([0, *map(len, pieces)])
    if not starts[-1]:
        raise InputError("The signal is empty. Pass at least one sample.")
    stride = -(-starts[-1] // _MOST_DOTS)
    kept = (piece[-at % stride :: stride] for piece, at in zip(pieces, starts) if len(piece))
    points, rows = np.concatenate(list(map(floats, kept))), np.arange(0, starts[-1], stride)
    breaks = starts[(starts > 0) & (starts < starts[-1])] if stride == 1 else None
    if not isinstance(source, Signal):
        names = ["x"] if points.ndim == 1 else [f"x{i + 1}" for i in range(points.shape[1])]
        return rows, points, breaks, names, False
    times = rows if source.times is None else source.times[rows]
    return times, points, breaks, source.names, source.times is not None


def thinned(result: Analysis) -> bool:
    """Say whether an analysis kept only some of its samples for drawing."""
    return bool(np.sum(~is_missing(result.trace.values)) < result.n_samples)


def clusters(source: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the clusters: on a line each one's membership, and on a `Box` their map.

    A map shows the first two axes and, for data, only where the samples lie. Each cluster's number
    stands at its representative.

    Parameters
    ----------
    source : Analysis, Clustering or decomposition
    ax : matplotlib.axes.Axes, optional
    """
    clustering, scene = clustering_of(source), Scene.of(source)
    x, n, ax = scene.points, clustering.n_clusters, style.axes(ax)
    labels = clustering.predict(x)
    if scene.domain.dimension > 1:
        style.cluster_bar(ax, scene.paint(ax, labels, **style.categories(n)), n)
        badge = {"boxstyle": "circle,pad=0.2", "fc": "white", "lw": 0.5}
        for i, (u, v) in enumerate(clustering.representatives[:, :2] if n > 1 else ()):
            ax.text(u, v, str(i), ha="center", va="center", size="small", bbox=badge)
        return ax
    for i, (share, color) in enumerate(zip(clustering.memberships(x).T, style.colors(n))):
        ax.plot(scene.across(x), share, color=color, lw=1.6, label=str(i))
        ax.fill_between(scene.across(x), share, where=labels == i, color=color, alpha=0.18, lw=0)
    scene.line(ax, "membership", clustering)
    ax.set_ylim(0, 1.04)
    style.legend(ax, 6, "cluster")
    return ax


def forecast(
    source: Analysis | TransitionKernel | Graphon,
    start: ArrayLike | None = None,
    steps: int = 20,
    *,
    column: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the median of the future state, inside bands that hold 50%, 80% and 95% of it.

    On a circle the bands run past the seam rather than being cut there.

    Parameters
    ----------
    source : Analysis, TransitionKernel or Graphon
    start : point, optional
        The state now. For an analysis it is by default the last sample that the analysis kept.
    steps : int
        How many steps to look ahead. Each spans the kernel's lag.
    column : int
        The coordinate to draw, counted from 0.
    ax : matplotlib.axes.Axes, optional
    """
    kernel = source.kernel if isinstance(source, (Analysis, Graphon)) else source
    if not isinstance(kernel, TransitionKernel):
        raise refuse(source, "the result of analyze, a TransitionKernel or a Graphon")
    scene = Scene.of(source)
    if whole_number(column, "column", least=0) >= len(scene.names):
        raise InputError(f"column must be from 0 to {len(scene.names) - 1}, not {column}.")
    if start is None and scene.samples is not None:
        start = scene.samples[-1]
    if start is None or callable(start):
        raise InputError("A forecast needs the point that it starts from. Pass it as start=.")
    levels = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
    ahead = np.arange(whole_number(steps, "steps") + 1)
    rows = [columns(kernel.forecast(start, k).quantile(levels))[column] for k in ahead[1:]]
    now = columns(flatten(scene.domain, start)[0])[column]
    fan, axis = np.vstack([np.repeat(now, 7), *rows]), scene.domain.factors[column]
    if axis.periodic:
        fan = fan[:, :1] + (fan - fan[:, :1]) % axis.length
        fan += (np.unwrap(fan[:, 3], period=axis.length) - fan[:, 3])[:, None]
    ax, ahead = style.axes(ax, 6, 3.6), ahead * kernel.lag
    for i, (share, color) in enumerate({95: "#d6e6f4", 80: "#a9cce6", 50: "#6fabd4"}.items()):
        ax.fill_between(ahead, fan[:, i], fan[:, -1 - i], color=color, lw=0, label=f"{share}%")
    ax.plot(ahead, fan[:, 3], color="#08306b", marker="o", markevery=[0], label="median")
    ax.margins(x=0.015)
    style.label(ax, "samples ahead", "x" if scene.nodes else scene.names[column])
    style.whole_ticks(ax.xaxis)
    style.legend(ax)
    return ax
