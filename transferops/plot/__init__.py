"""Figures of graphons, spectra, clusters and forecasts.

Each function draws on the Matplotlib axes given as ``ax=``, or on a new figure, and returns the
axes. Only `overview` returns a whole figure. None changes Matplotlib's global style.
"""

from .checks import chapman_kolmogorov, implied_timescales
from .heatmaps import graphon, transition_density, transition_matrix
from .panels import overview
from .pseudospectra import pseudospectrum
from .spectra import comparison, functions, spectrum
from .states import clusters, forecast, signal

__all__ = [
    "chapman_kolmogorov",
    "clusters",
    "comparison",
    "forecast",
    "functions",
    "graphon",
    "implied_timescales",
    "overview",
    "pseudospectrum",
    "signal",
    "spectrum",
    "transition_density",
    "transition_matrix",
]
