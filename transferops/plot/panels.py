"""One figure of a whole analysis."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from ..analysis.result import Analysis
from .heatmaps import graphon, transition_density, transition_matrix
from .scene import refuse
from .spectra import functions, spectrum
from .states import clusters, forecast, signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIZE = (13.0, 9.6)


def overview(result: Analysis, *, figure: Figure | None = None) -> Figure:
    """Draw the signal by cluster, the spectrum, its functions, the clusters, p, and w if it exists.

    With no w the transition matrix takes its place. With one cluster a forecast takes that of the
    clusters.

    Parameters
    ----------
    result : Analysis
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on, in place of a new pyplot figure.
    """
    if not isinstance(result, Analysis):
        raise refuse(result, "the result of analyze")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=SIZE, layout="constrained")
    second: Callable[..., Any] = partial(
        functions, which="densities" if result.reversible else "left"
    )
    if result.domain.dimension > 1:
        second = partial(functions, index=min(2, len(result.decomposition) - 1))
    several = result.clustering.n_clusters > 1
    last = graphon if result.reversible else transition_matrix if several else None
    rows: list[list[Callable[..., Any]]] = [
        [signal],
        [spectrum, functions, second],
        [clusters if several else forecast, transition_density, *([last] if last else [])],
    ]
    grid, letters = figure.add_gridspec(3, 1, height_ratios=[0.75, 1, 1]), iter("abcdefg")
    for i, row in enumerate(rows):
        cells = grid[i].subgridspec(1, len(row), wspace=0.07)
        for j, draw in enumerate(row):
            ax = draw(result, ax=figure.add_subplot(cells[j]))
            ax.set_title(next(letters), loc="left", weight="bold")
    return figure
