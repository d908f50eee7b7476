"""One figure of a whole analysis."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ..analysis.result import Analysis
from .heatmaps import graphon, transition_density, transition_matrix
from .scene import refuse
from .spectra import functions, spectrum
from .states import clusters, forecast, signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE = (13.0, 9.6)  # inches


def overview(result: Analysis, *, figure: Figure | None = None) -> Figure:
    """Draw the main results of an analysis in one figure.

    The panels show the signal coloured by cluster, the spectrum, its functions, the clusters, the
    transition density and the graphon. If the process is not reversible, the transition matrix
    replaces the graphon. If there is only one cluster, a forecast replaces the clusters.

    Parameters
    ----------
    result : Analysis
        The result of `analyze`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default a new pyplot figure is created.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.
    """
    if not isinstance(result, Analysis):
        raise refuse(result, "the result of analyze")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=SIZE, layout="constrained")
    second: Callable[..., Axes] = partial(
        functions, which="densities" if result.reversible else "left"
    )
    if result.domain.dimension > 1:
        second = partial(functions, index=min(2, len(result.decomposition) - 1))
    several = result.clustering.n_clusters > 1
    last_row: list[Callable[..., Axes]] = [clusters if several else forecast, transition_density]
    if result.reversible:
        last_row.append(graphon)
    elif several:
        last_row.append(transition_matrix)
    rows: list[list[Callable[..., Axes]]] = [
        [signal],
        [spectrum, functions, second],
        last_row,
    ]
    grid, letters = figure.add_gridspec(3, 1, height_ratios=[0.75, 1, 1]), iter("abcdefg")
    for i, row in enumerate(rows):
        cells = grid[i].subgridspec(1, len(row), wspace=0.07)
        for j, draw in enumerate(row):
            ax = draw(result, ax=figure.add_subplot(cells[j]))
            ax.set_title(next(letters), loc="left", weight="bold")
    return figure
