"""The stage of `analyze` that tests whether single steps describe the signal at longer lags."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...recordings.map_reduce import BLOCKS
from ...spaces.coordinates import OnSlowCoordinates
from ...spaces.domains import Array
from ...spaces.families import Family, Joined
from ...spectral.clustering import Clustering, clusters_of
from ...spectral.dynamics import timescales
from ..request import Request
from ..states.counting import split_of_clusters
from ..steps.candidates import leading_combinations
from ..steps.stages import Reversibility, StepSpectrum
from . import diagnostics
from .features import Features
from .processes import TOLERANCES, SlowProcess, prediction_error

# Functions for m samples: this many times sqrt(m), within bounds for a line and a box.
_FUNCTIONS, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 0.5, 6, (32, 100)
_WIDE_FUNCTIONS = 14  # narrow Gaussians alone make steps where samples are sparse
# With more samples than this, narrow Gaussians are first condensed to so many combinations.
_MANY_SAMPLES, _SLOW_COMBINATIONS = 20_000, 16
_LABELLED = 1 << 16  # samples; enough for the tests that need the cluster of each
_USELESS = 1.0  # a standard error of the logarithm at which a timescale may be that of noise
_LEAST_BIAS = 0.06  # relative; a smaller error of a timescale from single steps is left as it is


@dataclass(frozen=True, eq=False)
class MarkovTest:
    """The outcome of the tests on the order of the samples. With no features, none was possible."""

    features: Features | None = None
    error: float | None = None
    tolerance: float = 0.0
    trend: bool = False
    period: float | None = None

    @property
    def is_markov(self) -> bool | None:
        """Whether single steps predict the longer lags."""
        return None if self.error is None else bool(self.error <= self.tolerance)

    @property
    def drifts(self) -> bool:
        """Whether there is a trend or an oscillation."""
        return self.trend or self.period is not None


def check_memory(balance: Reversibility, dictionary: Family, request: Request) -> MarkovTest:
    """Test the Markov property, and look for a trend and an oscillation.

    This needs no spectrum, and so can run beside the stages that find one.
    """
    prepared, data = balance.prepared, balance.data
    if not prepared.views:
        return MarkovTest()
    features = Features.of(dictionary, prepared.views, request.clusters or 0)
    if not features.levels:
        return MarkovTest()
    linear = [np.empty((len(view), 0)) for view in prepared.views]
    if not balance.has_codes and not any(axis.periodic for axis in data.domain.factors):
        coordinates = OnSlowCoordinates(None, prepared.coordinates)
        linear = [view.table(coordinates.evaluate) for view in prepared.views]
    trend, period = (
        diagnostics.has_trend(features, linear[-1]),
        diagnostics.period(features, linear),
    )
    return MarkovTest(features, prediction_error(features, data.lag), TOLERANCES[0], trend, period)


def judged(memory: MarkovTest, balance: Reversibility, spectrum: StepSpectrum) -> MarkovTest:
    """Allow for what the spectrum shows: separate parts, and sharp clusters."""
    features, error, clustering = memory.features, memory.error, spectrum.clustering
    tolerance = TOLERANCES[balance.prepared.geometry.dimension > 1 and spectrum.gap.clear]
    if features and error is not None and error > tolerance and clustering.n_clusters > 1:
        error = min(error, _error_with_jumps(features, clustering, balance.data.lag, tolerance))
    return replace(
        memory, error=error, tolerance=tolerance, trend=memory.trend and spectrum.is_connected
    )


def _error_with_jumps(
    features: Features, clustering: Clustering, lag: int, tolerance: float
) -> float:
    """Test again with the clusters' indicators, since no smooth function can follow a jump."""
    others = np.arange(1, clustering.n_clusters)[:, None]

    def indicators(x: Array) -> Array:
        return (clusters_of(clustering).regions.locate(x) == others).T * 1.0

    if len(features.views) > 1:  # noise shows at two steps already, which is far quicker to see
        consecutive = features.beginnings(_LABELLED // BLOCKS).extended(indicators)
        if (prediction_error(consecutive, lag, longest=lag) or 0.0) > tolerance:
            return np.inf
    return prediction_error(features.extended(indicators), lag) or 0.0


def fine_functions(balance: Reversibility, request: Request) -> Family:
    """Return functions that resolve the slow ones well, since what they miss looks like memory."""
    prepared, domain = balance.prepared, balance.data.domain
    size = prepared.size_for_views(_FUNCTIONS, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS)
    fine, smooth = balance.candidates.of_size(size).functions, []
    if prepared.geometry.dimension > 1:
        smooth.append(balance.candidates.of_size(_WIDE_FUNCTIONS).functions)
    if domain.dimension > 1 and not any(axis.periodic for axis in domain.factors):
        smooth.append(OnSlowCoordinates(None, prepared.coordinates))
    if prepared.geometry.dimension > 1 and sum(map(len, prepared.views)) > _MANY_SAMPLES:
        # The smooth functions stay, for a process that is too weak to show in single steps.
        count = max(_SLOW_COMBINATIONS, 2 * (request.clusters or 0))
        fine = leading_combinations(Joined((fine, *smooth)), balance.data, count)
    return Joined((fine, *smooth))


def corrected_processes(
    balance: Reversibility, spectrum: StepSpectrum, memory: MarkovTest
) -> list[SlowProcess] | None:
    """Measure the timescales of a Markov signal at several lags, if single steps miss them.

    A slow process depends on one minus its eigenvalue, which a slight error of the dictionary or
    a slight drift changes by much. Ratios of correlations are free of both.
    """
    features, clustering = memory.features, spectrum.clustering
    if features is None or memory.drifts or not spectrum.gap.clear:
        return None
    if not 1 < clustering.n_clusters == spectrum.gap.count or not spectrum.is_connected:
        return None
    # Singular values give the same timescale as the eigenvalues only if no cycle is strong.
    second, data = np.sort(np.abs(spectrum.eigenvalues))[-2], balance.data
    single = timescales(spectrum.all_values[1], data.lag)
    if abs(np.log(timescales(second, data.lag) / single)) > _LEAST_BIAS:
        return None
    processes = split_of_clusters(features, clustering, data.reversible, _LABELLED).processes
    bias, error = abs(np.log(processes[0].timescale / single)), processes[0].log_error
    return processes if error < _USELESS and bias > max(_LEAST_BIAS, 2 * error) else None
