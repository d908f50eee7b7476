"""Figures of graphons, spectra, clusters, forecasts, networks and evolutions.

Each function draws on the Matplotlib axes given as ``ax=``, or on a new figure, and returns the
axes. Only `overview` returns a whole figure. None changes Matplotlib's global style.
"""

from .checks import chapman_kolmogorov, implied_timescales
from .evolution import evolution
from .heatmaps import graphon, transition_density, transition_matrix
from .networks import adjacency
from .panels import overview
from .spectra import comparison, functions, pseudospectrum, spectrum
from .states import clusters, forecast, signal

__all__ = [
    "adjacency",
    "chapman_kolmogorov",
    "clusters",
    "comparison",
    "evolution",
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
