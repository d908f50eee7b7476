"""Figures of a signal, its clusters and its forecasts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, whole_number
from ..kernels.forecast import Forecast
from ..kernels.graphon import Graphon
from ..kernels.transition_kernel import TransitionKernel
from ..networks.result import GraphAnalysis
from ..recordings.inputs import as_signal, as_trajectories, read_input
from ..recordings.pairs import floats
from ..recordings.signal import Signal, default_names
from ..recordings.time.units import TimeStep, plural
from ..signals.completion import samples_of
from ..signals.findings import Findings, Trace
from ..signals.forecasts.forecasting import as_sequences, forecasts
from ..signals.report import drawn_boundaries
from ..signals.result import Analysis, findings_of
from ..signals.states.hidden_clustering import HiddenClustering
from ..spaces.domains import Array, Axis, Categories
from ..spaces.functions import values_at
from ..spaces.points import as_given, columns, flatten, is_missing
from ..spectral.clustering import Clustering, clusters_of
from ..spectral.decompositions import Decomposition
from . import style
from .scene import MOST_CELLS, Scene, clustering_of, dot_size, refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer signal is thinned, because more dots only overlap and take longer to draw.
_MAX_DOTS = 50_000
_SAME_STEP = 0.05  # times in a file may be rounded, but two units differ by far more
_HISTORY = 5000  # samples at the end of a signal from which a forecast is made
# A signal with at most so many values gets the probability of each instead of prediction bands.
_FEW_VALUES = 20


class _Samples(NamedTuple):
    """The samples of a signal that are drawn."""

    times: Array
    points: Array
    breaks: Sequence[int] | Array | None  # None if the signal is thinned
    names: Sequence[str]
    time_name: str
    codes: Sequence[str] = ()


def signal(
    source: Analysis | Signal | ArrayLike,
    clustering: Clustering | None = None,
    *,
    column: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a signal against time, coloured by cluster.

    Hidden states are decoded from the whole signal. A line joins successive samples, except at a
    break, a missing value or the point where a circle wraps around. A long signal is thinned
    evenly, and is then drawn without the line.

    Parameters
    ----------
    source : Analysis, Signal, array_like or list of array_like
        The signal, several trajectories, or the result of `analyze`.
    clustering : Clustering, optional
        The clusters that give the colours. The default for an analysis is its own.
    column : int, default 0
        The coordinate to draw, counted from 0.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if clustering is not None or isinstance(source, Analysis):
        clustering = clustering_of(source if clustering is None else clustering)
    times, points, breaks, names, time_name, codes = _samples(source, clustering)
    if whole_number(column, "column", least=0) >= len(names):
        raise InputError(f"column must be from 0 to {len(names) - 1}, not {column}.")
    points = (
        flatten(clustering.domain, as_given(clustering.domain, points))[0] if clustering else points
    )
    y, known, ax = columns(points)[column], ~is_missing(points), style.axes(ax, 8, 3)
    if breaks is not None:
        axis = clustering.domain.factors[column] if clustering else None
        if axis and axis.periodic:
            breaks = np.union1d(breaks, np.flatnonzero(np.abs(np.diff(y)) > axis.length / 2) + 1)
        line = np.insert(times, breaks, times[breaks]), np.insert(y, breaks, np.nan)
        ax.plot(*line, color="#c4c4c4", lw=0.4, zorder=1, rasterized=True)
    n = clustering.n_clusters if clustering else 1
    labels = _labels(source, clustering, points)[known] if clustering else np.zeros(known.sum())
    dots = {"s": dot_size(len(y)), "lw": 0, "rasterized": True, **style.categories(n)}
    style.cluster_bar(ax, ax.scatter(times[known], y[known], c=labels, **dots), n)
    for boundary in drawn_boundaries(clustering):
        ax.axhline(boundary, color=style.GREY, ls=":", lw=1)
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.margins(x=0.005)
    style.label(ax, time_name, names[column])
    if not np.any(y[known] % 1):
        style.whole_ticks(ax.yaxis)
    if clustering:
        style.name_codes(ax.yaxis, clustering.domain)
    elif len(codes) > 1:
        style.name_codes(ax.yaxis, Categories(codes))
    return ax


def _samples(source: Analysis | Signal | ArrayLike, clustering: Clustering | None) -> _Samples:
    if isinstance(source, Analysis):
        trace, clock = findings_of(source).trace, findings_of(source).clock
        times, timed = trace.times, trace.timed
        if timed and trace.rows is not None and _starts_again(times):  # they would overlap
            times, timed = np.sort(trace.rows), False
        name = "time" if timed else "sample"
        if not timed and clock.size is not None:
            times, name = times * clock.size, f"time ({clock.label})"
        elif timed and _counts_in_unit(trace, clock):
            name = f"time ({clock.label})"
        return _Samples(times, trace.values, trace.breaks, trace.names, name)
    source = as_signal(source, clustering.domain if clustering else None)
    pieces = as_trajectories(source, clustering.domain if clustering else None)[0]
    starts = np.cumsum([0, *map(len, pieces)])
    if not starts[-1]:
        raise InputError("The signal is empty. Pass at least one sample.")
    stride = -(-starts[-1] // _MAX_DOTS)
    kept = (piece[-at % stride :: stride] for piece, at in zip(pieces, starts) if len(piece))
    points, rows = np.concatenate(list(map(floats, kept))), np.arange(0, starts[-1], stride)
    breaks = starts[(starts > 0) & (starts < starts[-1])] if stride == 1 else None
    if not isinstance(source, Signal):
        return _Samples(rows, points, breaks, default_names(len(columns(points))), "sample")
    times, name = (rows, "sample") if source.times is None else (source.times[rows], "time")
    if source.times is not None and times.dtype.kind != "M" and source.time_unit:
        name = f"time ({plural(source.time_unit)})"
    return _Samples(times, points, breaks, source.names, name, source.categories or ())


def _counts_in_unit(trace: Trace, clock: TimeStep) -> bool:
    """Say whether the times are numbers in the clock's unit, which ``dt=`` may have replaced."""
    if trace.times.dtype.kind == "M" or trace.rows is None or not (clock.unit and clock.size):
        return False
    step = np.median(np.abs(np.diff(trace.times) / np.diff(trace.rows)))
    return bool(np.isclose(step, clock.size, rtol=_SAME_STEP, atol=0))


def _starts_again(times: Array) -> bool:
    return bool(np.any(times[1:] > times[:-1]) and np.any(times[1:] < times[:-1]))


def _labels(source: Analysis | Signal | ArrayLike, clustering: Clustering, points: Array) -> Array:
    """Label the samples that are drawn. A hidden state depends on all the others too."""
    if isinstance(source, Analysis) and clustering is source.clustering:
        return findings_of(source).trace.labels(clustering)
    if isinstance(source, Analysis) or not isinstance(clustering, HiddenClustering):
        return clusters_of(clustering).regions.locate(points)
    recordings = read_input(source, None, 1, clustering.domain)[0]
    labels = np.concatenate(list(map(clusters_of(clustering).label_recording, recordings)))
    return labels[:: -(-len(labels) // _MAX_DOTS)]


def clusters(
    source: Analysis | GraphAnalysis | Clustering | Decomposition, *, ax: Axes | None = None
) -> Axes:
    """Draw the membership function of each cluster or, on a `Box`, a map of the clusters.

    A map shows the first two axes or, if an analysis found slow coordinates, the two columns that
    correlate best with them. For data it shows only the samples. The number of each cluster is
    written at its representative point. For the analysis of a graph, the nodes are sorted by
    cluster, and their memberships are stacked. On a line, dots stand for point masses.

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
    clustering, scene = clustering_of(source), Scene.of(source)
    x, n, ax = scene.points, clustering.n_clusters, style.axes(ax)
    labels = clusters_of(clustering).regions.locate(x)
    if scene.domain.dimension > 1:
        style.cluster_bar(ax, scene.paint(ax, labels, **style.categories(n)), n)
        badge = {"boxstyle": "circle,pad=0.2", "fc": "white", "lw": 0.5}
        for i, (u, v) in enumerate(clustering.representatives[:, scene.plane] if n > 1 else ()):
            ax.text(u, v, str(i), ha="center", va="center", size="small", bbox=badge)
        return ax
    shares = clustering.memberships(as_given(scene.domain, x))
    across = scene.curve()[0]
    if isinstance(source, GraphAnalysis):
        order = np.lexsort((-shares.max(axis=1), labels, labels < 0))
        ax.stackplot(
            across,
            shares[order].T,
            colors=style.colors(n),
            labels=map(str, range(n)),
            step="mid",
            lw=0,
        )
        scene = replace(scene, names=("node, by cluster",))
    else:
        for i, (share, color) in enumerate(zip(shares.T, style.colors(n))):
            ax.plot(across, share, color=color, lw=1.6, label=str(i))
            ax.fill_between(across, share, where=labels == i, color=color, alpha=0.18, lw=0)
    scene.mark_masses(ax, clustering.memberships)
    scene.line(ax, "membership", clustering)
    ax.set_ylim(0, 1.04)
    if n <= style.MOST_NAMED_CLUSTERS:
        style.legend(ax, 7, "cluster")
    return ax


def _last_run(result: Findings) -> Array | None:
    """Return the end of a signal with memory, up to its last valid sample, if it was kept."""
    if result.history is None or (data := samples_of(result)) is None:
        return None
    values = floats(data.recordings[-1].filled()[0].pieces[-1][-_HISTORY:])
    valid = np.flatnonzero(~is_missing(values))
    return values[: valid[-1] + 1] if len(valid) else None


def forecast(
    source: Analysis | TransitionKernel | Graphon,
    start: ArrayLike | None = None,
    steps: int = 20,
    *,
    column: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the median of the future state, with 50%, 80% and 95% prediction bands.

    On a circle the bands continue past the ends of the range instead of wrapping around. A
    signal of names, or of at most 20 different values, gets the probability of each value instead,
    since these may have no order.

    Parameters
    ----------
    source : Analysis, TransitionKernel or Graphon
        The model that makes the forecast.
    start : array_like, optional
        The current state or, for an analysis, the history so far. The default for an analysis is
        the end of its signal.
    steps : int, default 20
        The number of steps to forecast. One step is the lag of the kernel.
    column : int, default 0
        The coordinate to draw, counted from 0.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    kernel = source.kernel if isinstance(source, (Analysis, Graphon)) else source
    if not isinstance(kernel, TransitionKernel):
        raise refuse(source, "the result of analyze, a TransitionKernel or a Graphon")
    scene = Scene.of(source)
    if whole_number(column, "column", least=0) >= len(scene.names):
        raise InputError(f"column must be from 0 to {len(scene.names) - 1}, not {column}.")
    if start is None and scene.samples is not None:
        history = _last_run(findings_of(source)) if isinstance(source, Analysis) else None
        start = as_given(scene.domain, scene.samples[-1] if history is None else history)
    if start is None or callable(start):
        raise InputError("A forecast needs the point that it starts from. Pass it as start=.")
    counts = range(1, whole_number(steps, "steps") + 1)
    if isinstance(source, Analysis):
        model = findings_of(source).history
        found = forecasts(kernel, model, as_sequences(start, scene.domain), counts)
    else:
        found = (kernel.forecast(start, k) for k in counts)
    now = columns(flatten(scene.domain, start)[0])[column][-1]
    clock = findings_of(source).clock if isinstance(source, Analysis) else TimeStep()
    ax, ahead = style.axes(ax, 6, 3.6), np.arange(len(counts) + 1) * kernel.lag * clock.scale
    has_names = isinstance(scene.domain, Categories)
    if scene.codes is not None and (has_names or len(scene.codes) <= _FEW_VALUES):
        _draw_probabilities(ax, scene, ahead, now, list(found))
    else:
        _draw_bands(ax, scene.domain.factors[column], ahead, now, found, column)
    unit = clock.label if isinstance(source, Analysis) or kernel.lag > 1 else "steps"
    style.label(ax, f"{unit} ahead", "x" if scene.nodes else scene.names[column])
    if clock.scale >= 1:
        style.whole_ticks(ax.xaxis)
    if not scene.nodes:
        scene.tick(ax.yaxis)
    return ax


def _draw_bands(
    ax: Axes, axis: Axis, ahead: Array, now: float, found: Iterable[Forecast], column: int
) -> None:
    levels = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
    rows = [columns(each.quantile(levels))[column] for each in found]
    quantiles = np.vstack([np.repeat(now, len(levels)), *rows])
    if axis.periodic:
        quantiles = quantiles[:, :1] + (quantiles - quantiles[:, :1]) % axis.length
        quantiles += (np.unwrap(quantiles[:, 3], period=axis.length) - quantiles[:, 3])[:, None]
    for i, (share, color) in enumerate({95: "#d6e6f4", 80: "#a9cce6", 50: "#6fabd4"}.items()):
        ax.fill_between(
            ahead, quantiles[:, i], quantiles[:, -1 - i], color=color, lw=0, label=f"{share}%"
        )
    ax.plot(ahead, quantiles[:, 3], color="#08306b", marker="o", markevery=[0], label="median")
    ax.margins(x=0.015)
    style.legend(ax)


def _draw_probabilities(
    ax: Axes, scene: Scene, ahead: Array, now: float, found: Sequence[Forecast]
) -> None:
    edges, x = scene.cells(MOST_CELLS)
    chances = np.column_stack([values_at(each, x) for each in found])
    times, color = ahead + ahead[1] / 2, style.colors(2)[1]
    drawn = ax.pcolormesh(times, edges, chances, rasterized=True, **style.intensities(chances))
    style.color_bar(ax, drawn, "probability")
    if isinstance(scene.domain, Categories):
        ax.plot(0, now, "o", color=color, label="start")
    else:
        medians = np.append(now, [each.quantile(0.5) for each in found])
        ax.plot(ahead, medians, color=color, marker="o", markevery=[0], label="median")
    ax.set_xlim(-times[0], times[-1])
    style.legend(ax)
