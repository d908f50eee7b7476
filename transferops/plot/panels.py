"""One figure of a whole analysis."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ..evolution.result import TrackedClustering
from ..networks.result import GraphAnalysis
from ..signals.result import Analysis
from .evolution import evolution
from .heatmaps import graphon, transition_density, transition_matrix
from .networks import adjacency
from .scene import refuse, telling_columns
from .spectra import functions, spectrum
from .states import clusters, forecast, signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[..., "Axes"]


def size_for(result: Analysis | GraphAnalysis | TrackedClustering) -> tuple[float, float]:
    """Return the size of the overview, in inches."""
    if isinstance(result, TrackedClustering):
        return 10.4, 5.2
    return (13.0, 9.6) if isinstance(result, Analysis) else (10.4, 8.4)


def overview(
    result: Analysis | GraphAnalysis | TrackedClustering, *, figure: Figure | None = None
) -> Figure:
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
    if not isinstance(result, (Analysis, GraphAnalysis, TrackedClustering)):
        raise refuse(result, "the result of analyze or analyze_graph")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size_for(result), layout="constrained")
    if isinstance(result, TrackedClustering):
        evolution(result, ax=figure.add_subplot())
        return figure
    rows = _signal_panels(result) if isinstance(result, Analysis) else _graph_panels(result)
    heights = [1 if len(row) > 1 else 0.75 for row in rows]
    grid, letters = figure.add_gridspec(len(rows), 1, height_ratios=heights), iter("abcdefg")
    for i, row in enumerate(rows):
        cells = grid[i].subgridspec(1, len(row), wspace=0.07)
        for j, draw in enumerate(row):
            ax = draw(result, ax=figure.add_subplot(cells[j]))
            ax.set_title(next(letters), loc="left", weight="bold")
    return figure


def _graph_panels(result: GraphAnalysis) -> list[list[Panel]]:
    by_position = partial(adjacency, order="position")
    several = result.clustering.n_clusters > 1
    return [[adjacency, graphon], [spectrum, transition_matrix if several else by_position]]


def _signal_panels(result: Analysis) -> list[list[Panel]]:
    second: Panel = partial(functions, which="densities" if result.reversible else "left")
    if result.domain.dimension > 1:
        second = partial(functions, index=min(2, len(result.decomposition) - 1))
    several, column = result.clustering.n_clusters > 1, telling_columns(result)[0]
    last_row: list[Panel] = [
        clusters if several else partial(forecast, column=column),
        transition_density,
    ]
    if result.reversible:
        last_row.append(graphon)
    elif several:
        last_row.append(transition_matrix)
    middle_row: list[Panel] = [spectrum, functions, second]
    return [[partial(signal, column=column)], middle_row, last_row]
