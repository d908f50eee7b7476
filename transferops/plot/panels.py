"""The figures that a result asks for by name, and its overview, which has several as panels."""

from __future__ import annotations

from collections.abc import Callable
from string import ascii_lowercase
from typing import TYPE_CHECKING

from ..presentation import Plot, Result, presentation_of
from .checks import chapman_kolmogorov, implied_timescales
from .evolution import evolution
from .heatmaps import graphon, transition_density, transition_matrix
from .networks import adjacency
from .scene import refuse
from .spectra import functions, spectrum
from .states import clusters, forecast, signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIGURES: dict[str, Callable[..., Axes]] = {
    "adjacency": adjacency,
    "chapman_kolmogorov": chapman_kolmogorov,
    "clusters": clusters,
    "evolution": evolution,
    "forecast": forecast,
    "functions": functions,
    "graphon": graphon,
    "implied_timescales": implied_timescales,
    "signal": signal,
    "spectrum": spectrum,
    "transition_density": transition_density,
    "transition_matrix": transition_matrix,
}


def draw(plot: Plot, result: Result, ax: Axes) -> Axes:
    """Draw one of the figures that a result asks for."""
    return _FIGURES[plot.name](result, **plot.options, ax=ax)


def overview(result: Result, *, figure: Figure | None = None) -> Figure:
    """Draw the main results of an analysis in one figure.

    The panels show the signal coloured by cluster, the spectrum, its functions, the clusters, the
    transition density and the graphon. If the process is not reversible, the transition matrix
    replaces the graphon. If there is only one cluster, a forecast replaces the clusters.

    For a graph, they show the sorted adjacency matrix, the graphon, the spectrum and the flows.
    If there is only one cluster, the matrix sorted by position replaces the flows. For the clusters
    of an evolution, the one panel is that of `evolution`.

    Parameters
    ----------
    result : Analysis, GraphAnalysis or TrackedClustering
        The result of `analyze`, of `analyze_graph`, or of `SpatioTemporal.cluster`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default a new pyplot figure is created.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.
    """
    if not isinstance(result, Result):
        raise refuse(result, "the result of analyze or analyze_graph")
    layout = presentation_of(result).overview()
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=layout.size, layout="constrained")
    rows, letters = layout.rows, iter(ascii_lowercase)
    if sum(map(len, rows)) == 1:  # a single panel needs no letter
        draw(rows[0][0], result, figure.add_subplot())
        return figure
    heights = [1 if len(row) > 1 else 0.75 for row in rows]
    grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
    for i, row in enumerate(rows):
        cells = grid[i].subgridspec(1, len(row), wspace=0.07)
        for j, panel in enumerate(row):
            ax = draw(panel, result, figure.add_subplot(cells[j]))
            ax.set_title(next(letters), loc="left", weight="bold")
    return figure
