"""The figure of clusters through time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..evolution.operator import SpatioTemporal, SpatioTemporalDecomposition
from ..evolution.result import ClusteredView, TrackedClustering, is_timed, view_of, views_of
from ..spaces.domains import Array, Axis, Categories
from . import style
from .scene import refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = {"split": "<", "merger": ">", "birth": "o", "end": "X"}
_ROWS = 300  # of the image of a line
_DENSITY_BINS, _SMOOTHING = 64, (1, 2, 1)
_PALEST = 0.12  # the opacity where the density is zero
_MOST_NODES = 1500  # more would not have a row of pixels each, so some of them stand for the rest
_MOST_NAMED_NODES, _MOST_DATES, _TICK_CHARACTERS = 36, 6, 40  # more would overlap along an axis
_GAP = 1.5  # times the usual time between two views; months and years vary by less


def evolution(
    source: TrackedClustering | SpatioTemporal | SpatioTemporalDecomposition,
    *,
    view: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the clusters of an evolution through time, with a mark above each event.

    On a line, each view is a column, which is pale where the density is low. For graphs, each node
    is a row, which is white where the node is absent. In several dimensions, each view shows the
    shares of its clusters. All views are equally wide, so a dashed line marks a gap in time.

    Parameters
    ----------
    source : TrackedClustering, SpatioTemporal or SpatioTemporalDecomposition
        The clusters, or something that finds them.
    view : int, optional
        In several dimensions, draw the clusters of this one view on the first two axes.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> steps = [to.Graphon.blocks([[1, b], [b, 1]]) for b in (1, 1, 0.1, 0.1)]
    >>> to.plot.evolution(to.SpatioTemporal(to.Evolution(steps))).get_xlabel()
    'view'
    """
    if isinstance(source, (SpatioTemporal, SpatioTemporalDecomposition)):
        source = source.cluster()
    if not isinstance(source, TrackedClustering):
        raise refuse(source, "the result of SpatioTemporal(evolution).cluster()")
    regions = view_of(source, 0).regions
    if view is not None and (regions is None or regions.domain.dimension == 1):
        raise InputError("One figure shows all views of a line or of graphs. Leave out view=.")
    ax, palette = style.axes(ax, 7.5, 3.8), _palette(source.n_clusters)
    if view is not None:
        return _draw_view(ax, view_of(source, view), palette)
    if regions is None:
        _draw_nodes(ax, source, palette)
    elif isinstance(regions.domain, Axis):
        _draw_line(ax, source, palette, regions.domain)
    else:
        _draw_shares(ax, source, palette)
    _mark_events(ax, source)
    _name_views(ax, source)
    _mark_gaps(ax, source.times)
    _add_key(ax, palette)
    return ax


def _palette(n: int) -> Array:
    """Return a row of red, green, blue and opacity for each label, and last a clear one for -1."""
    from matplotlib.colors import to_rgba_array

    return np.vstack([to_rgba_array(style.colors(n)), np.zeros(4)])


def _show(ax: Axes, image: Array, low: float, high: float) -> None:
    extent = -0.5, len(image) - 0.5, low, high
    options = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    ax.imshow(image.swapaxes(0, 1), extent=extent, **options)  # type: ignore[arg-type]


def _draw_line(ax: Axes, clustering: TrackedClustering, palette: Array, axis: Axis) -> None:
    x, low, high = axis.a + axis.length * (np.arange(_ROWS) + 0.5) / _ROWS, axis.a, axis.b
    if isinstance(axis, Categories):  # each name has one whole row
        x, low, high = np.array(axis.names), low - 0.5, high + 0.5
    image = palette[[clustering.predict(x, t) for t in range(clustering.n_views)]]
    for column, view in zip(image, views_of(clustering)):
        assert view.regions is not None
        points, weights = view.regions.points, view.regions.weights
        # Blocks and codes have no density to shade by.
        if len(np.unique(points)) > _DENSITY_BINS and not isinstance(axis, Categories):
            masses, edges = np.histogram(points, _DENSITY_BINS, (axis.a, axis.b), weights=weights)
            masses = np.convolve(np.pad(masses, 1, "edge"), _SMOOTHING, "valid")
            density = np.interp(x, (edges[1:] + edges[:-1]) / 2, masses / masses.max())
            column[:, 3] = _PALEST + (1 - _PALEST) * density
    _show(ax, image, low, high)
    ax.set_ylabel("x")
    style.name_codes(ax.yaxis, axis)


def _draw_nodes(ax: Axes, clustering: TrackedClustering, palette: Array) -> None:
    nodes = np.arange(0, clustering.n_items, -(-clustering.n_items // _MOST_NODES))
    labels = np.full((clustering.n_views, len(nodes)), -1)
    for row, view in zip(labels, views_of(clustering)):
        _, shown, own = np.intersect1d(nodes, view.columns, True, return_indices=True)
        row[shown] = view.labels[own]
    usual = [np.bincount(own[own >= 0], minlength=1).argmax() for own in labels.T]
    order = np.lexsort((*labels[::-1], usual))
    _show(ax, palette[labels[:, order]], -0.5, clustering.n_items - 0.5)
    ax.set_ylabel("node, by usual cluster")
    if clustering.nodes and clustering.n_items <= _MOST_NAMED_NODES:
        style.name_ticks(ax.yaxis, (str(clustering.nodes[i]) for i in order))
        ax.yaxis.set_tick_params(labelsize="xx-small", length=0)


def _draw_shares(ax: Axes, clustering: TrackedClustering, palette: Array) -> None:
    shares = np.vstack([clustering.populations, clustering.populations[-1]])
    ax.stackplot(np.arange(len(shares)) - 0.5, shares.T, colors=palette[:-1], step="post", lw=0)
    ax.set(xlim=(-0.5, len(shares) - 1.5), ylim=(0, 1), ylabel="share of the mass")


def _draw_view(ax: Axes, view: ClusteredView, palette: Array) -> Axes:
    assert view.regions is not None
    points, colors = view.regions.points, palette[view.names[view.regions.support_labels]]
    ax.scatter(points[:, 0], points[:, 1], s=6, c=colors, lw=0, rasterized=True)
    ax.set(xlabel="x1", ylabel="x2")
    _add_key(ax, palette)
    return ax


def _mark_events(ax: Axes, clustering: TrackedClustering) -> None:
    """Give each kind of event a row of marks above the axes, at the border before its view."""
    kinds = [kind for kind in _MARKERS if any(event.kind == kind for event in clustering.events)]
    if not kinds:
        return
    strip = ax.inset_axes((0, 1.03, 1, 0.065 * len(kinds)), sharex=ax)
    for row, kind in enumerate(kinds):
        borders = sorted({event.view - 0.5 for event in clustering.events if event.kind == kind})
        strip.plot(borders, [row] * len(borders), _MARKERS[kind], color="#333333", ms=6)
    strip.set_yticks(range(len(kinds)), kinds, fontsize="small")
    strip.set_ylim(len(kinds) - 0.5, -0.5)
    strip.tick_params(length=0, labelbottom=False)
    strip.set_frame_on(False)


def _name_views(ax: Axes, clustering: TrackedClustering) -> None:
    if not is_timed(clustering):
        style.whole_ticks(ax.xaxis)
        ax.set_xlabel("view")
        return
    names, is_dated = clustering.times.astype(str), clustering.times.dtype.kind == "M"
    steps = clustering.n_views - int(names[-1] == names[-2])
    views = range(0, steps, -(-steps * max(map(len, names[:steps])) // _TICK_CHARACTERS))
    if is_dated:
        views = range(0, steps, -(-steps // _MOST_DATES))
        ax.set_xticks(views, [names[t].replace("T", "\n") for t in views], fontsize="small")
    else:
        style.name_ticks(ax.xaxis, names[views], views)
    ax.set_xlabel("time")


def _mark_gaps(ax: Axes, times: Array) -> None:
    if times.dtype.kind == "U":
        return
    spans = np.abs(np.diff(times.astype(float)))
    usual = np.median(spans[spans > 0]) if np.any(spans > 0) else np.inf
    gaps = np.flatnonzero(spans > _GAP * usual)
    for view in gaps:
        ax.axvline(view + 0.5, color="black", ls="--", lw=1)
    if len(gaps):
        ax.set_xlabel("time (dashed at gaps)")


def _add_key(ax: Axes, palette: Array) -> None:
    from matplotlib.patches import Patch

    colors = palette[:-1][: style.MOST_NAMED_CLUSTERS]
    ax.legend(
        [Patch(color=tuple(color)) for color in colors],
        [str(label) for label in range(len(colors))],
        title="cluster",
        ncols=1 + (len(colors) > style.MOST_NAMED_CLUSTERS // 2),
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        handlelength=1,
        columnspacing=0.7,
    )
