"""The slow processes of a signal from its correlations at several lags, and the Markov test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...spaces.domains import Array
from .correlations import (
    SIGNIFICANT,
    LaggedCovariances,
    WindowSums,
    jackknife_error,
    levels,
    quadratic_forms,
)
from .features import Features, FeatureSeries

_AGREEMENT = 2.5  # standard errors within which the estimates at two lags count as equal
_LONGEST_LAG = 0.5  # in timescales; beyond it, the correlation at twice the lag is mostly noise
_SMALLEST_VALUE, _LARGEST_VALUE = 1e-6, 1 - 1e-9
# The search ends at the first lag that is too long by a reliable estimate. Fast noise can make the
# first few lags look so.
_RELIABLE, _SHORT_LAGS = 0.3, 4
_UNKNOWN = 2.0  # standard error of the logarithm of a timescale that was not measured at all

# A smaller error in a correlation passes, however long the signal is. An error of 10% in a
# timescale changes a correlation by up to 0.04. The second tolerance is for the sharp functions
# of distinct states in several dimensions, which no dictionary follows as closely.
TOLERANCES = (0.04, 0.12)
# The functions were chosen for their correlations, which raises the noise level this much.
_SELECTION = 1.6
_TESTED_DIRECTIONS = 2  # at each lag; the weaker ones need more functions than are kept


@dataclass(frozen=True, eq=False)
class SlowProcess:
    """An exponential decay of correlations.

    Attributes
    ----------
    timescale : float
        In samples.
    replicates : ndarray
        The logarithm of the timescale without each block of time in turn.
    lag : int
        The lag at which it was measured.
    coefficients : ndarray
        Those of the function of one sample that shows the process best. It has variance 1.
    amplitude : float
        The share of that function's variance that belongs to the process. The rest is noise.
    decays : bool
        Whether the correlation fell between the two lags. If not, the timescale means nothing.
    """

    timescale: float
    replicates: Array
    lag: int
    coefficients: Array
    amplitude: float
    decays: bool

    @property
    def log_error(self) -> float:
        """The standard error of the logarithm of the timescale."""
        return float(jackknife_error(self.replicates)) if self.decays else _UNKNOWN

    def agrees_with(self, other: SlowProcess) -> bool:
        """Say whether two estimates differ by no more than their noise."""
        error = jackknife_error(self.replicates - other.replicates)
        return bool(abs(np.log(self.timescale / other.timescale)) < _AGREEMENT * error)


def processes_at(level: LaggedCovariances, basis: Array, reversible: bool) -> list[SlowProcess]:
    """Solve C(2 lag) v = exp(-lag / timescale) C(lag) v in the span of `basis`, slowest first."""
    assert level.second is not None
    first, second = (c.symmetrized() if reversible else c for c in (level.first, level.second))
    early, late = basis.T @ first.mean @ basis, basis.T @ second.mean @ basis
    values, right = np.linalg.eig(np.linalg.pinv(early) @ late)
    right, left = basis @ right, np.linalg.pinv(early @ right) @ basis.T
    before, after = (((c.jackknife @ right) * left.T).sum(axis=1).T for c in (first, second))
    replicates = np.log(_timescale(after / np.where(before == 0, 1, before), level.lag))
    timescales, moduli = _timescale(values, level.lag).tolist(), np.abs(values)
    vectors = np.where(values.imag < 0, right.imag, right.real)
    vectors /= np.linalg.norm(vectors, axis=0)
    amplitudes = quadratic_forms(first.mean, vectors) / np.maximum(moduli, _SMALLEST_VALUE)
    amplitudes = np.minimum(amplitudes, 1).tolist()
    decays = ((moduli < _LARGEST_VALUE) & ((values.imag != 0) | (values.real > 0))).tolist()
    return [
        SlowProcess(
            timescales[i], replicates[i], level.lag, vectors[:, i], amplitudes[i], decays[i]
        )
        for i in np.lexsort((-values.imag, -moduli.round(12)))
    ]


def _timescale(values: Array, lag: int) -> Array:
    return -lag / np.log(np.clip(np.abs(values), _SMALLEST_VALUE, _LARGEST_VALUE))


def slow_processes(
    levels: Sequence[LaggedCovariances], basis: Array, reversible: bool
) -> list[SlowProcess]:
    """Return one process for each column of `basis`, measured at its best lag, the slowest first.

    A short lag is more precise, but is biased if the noise is correlated. So of the estimates that
    agree with all those at longer lags, the most precise one is taken.
    """
    estimates = [processes_at(level, basis, reversible) for level in levels]
    found = []
    for series in zip(*estimates):
        usable = _usable(series)
        unbiased = (a for j, a in enumerate(usable) if all(map(a.agrees_with, usable[j + 1 :])))
        found.append(min(unbiased, key=lambda process: process.log_error))
    return sorted(found, key=lambda process: -process.timescale)


def damped_oscillation(features: Features, period: float) -> SlowProcess | None:
    """Measure the decay of an oscillation by Prony's method, or return None if none shows.

    One function hides the phase, so its correlations a, b, c, d at 1 to 4 lags take the place of a
    second one. They give exp(-2 lag / timescale) = (c^2 - b d) / (b^2 - a c).
    """
    lag, vector = max(1, round(period / 4)), features.directions[0].vectors[:, :1]
    windows = WindowSums.of(features.samples, features.values @ vector)
    covariances = (windows.covariance(k * lag) for k in (1, 2, 3, 4))
    # Entry 0 is the estimate from all data, and the others each leave one block out.
    a, b, c, d = (np.append(each.mean, each.jackknife) for each in covariances)
    early, late = b * b - a * c, c * c - b * d
    if not np.all((late > 0) & (late < early)):
        return None
    times = _timescale(late / early, 2 * lag)
    found = SlowProcess(float(times[0]), np.log(times[1:]), lag, vector[:, 0], 1.0, True)
    return found if found.log_error < _RELIABLE else None


def _usable(series: Sequence[SlowProcess]) -> list[SlowProcess]:
    """Return the estimates of one process, up to the lag at which it has decayed."""
    usable = []
    for process in series:
        if not process.decays:
            continue
        if process.lag <= max(_LONGEST_LAG * process.timescale, series[0].lag):
            usable.append(process)
        elif process.log_error < _RELIABLE and process.lag > _SHORT_LAGS:
            break
    return usable or [series[0]]


def prediction_error(features: FeatureSeries, lag: int, longest: float = np.inf) -> float | None:
    """Return the largest significant error in a correlation, or None if the runs are too short.

    This is the Chapman-Kolmogorov equation C(n lag) = C(lag)^n, in an orthonormal basis. No window
    is wider than `longest` samples.
    """
    view, table = features.samples.every(lag), features.values[::lag]
    found = features.levels if lag == 1 and longest == np.inf else levels([view], [table], longest)
    if len(found) < 2:
        return None
    windows, lowest = WindowSums.of(view, table), found[0]
    if lowest.lag == lag:
        variance, one_step = lowest.variance, lowest.first
    else:
        variance, one_step = windows.covariance(0), windows.covariance(1)
    # Entry 0 is the estimate from all data, and the others each leave one block out.
    gram, cross = (np.concatenate([c.mean[None], c.jackknife]) for c in (variance, one_step))
    step = np.linalg.pinv(gram, hermitian=True) @ cross
    step /= np.maximum(1, np.abs(np.linalg.eigvals(step)).max(axis=1))[:, None, None]
    first = lowest.directions
    worst = 0.0
    for level in found[1:]:
        own = level.directions
        strong = min(own.count, int(np.sum(own.correlations > _SELECTION * own.noise)))
        chosen = (first.vectors[:, : first.count], own.vectors[:, :strong])
        vectors = np.hstack([each[:, :_TESTED_DIRECTIONS] for each in chosen])
        observed = np.concatenate([level.first.mean[None], level.first.jackknife])
        excess = observed - gram @ _window_power(step, level, lag)
        errors = quadratic_forms(excess, vectors) / quadratic_forms(level.variance.mean, vectors)
        significant = np.abs(errors[0]) > SIGNIFICANT * jackknife_error(errors[1:])
        worst = max(worst, np.abs(errors[0, significant]).max(initial=0))
    return worst


def _window_power(step: Array, level: LaggedCovariances, lag: int) -> Array:
    """Return the mean of step^(t - s), for s in one window and t in the window a lag later."""
    unit = np.linalg.matrix_power(step, level.stride // lag)
    mean, power = np.broadcast_to(np.eye(step.shape[1]), step.shape), unit
    for _ in range(level.width.bit_length() - 1):
        mean, power = (mean + mean @ power) / 2, power @ power
    gap = level.lag // level.stride - level.width + 1
    return np.linalg.matrix_power(unit, gap) @ mean @ mean
