"""What breaks the model of a stationary Markov chain: trends, oscillations and separate parts."""

from __future__ import annotations

import numpy as np

from ..data.array_source import BLOCKS
from ..data.sequences import Sequences
from ..memory.correlations import SIGNIFICANT, jackknife_error, quadratic_forms
from ..memory.features import Features
from ..spaces.domains import Array, Domain, columns
from ..spaces.partitions import Cells, Lattice, Partition
from ..spaces.whitening import whiten
from ..spectral.gap import noise_level

# The means of 40 stretches of a stationary signal seldom correlate with time by more than 0.5,
# unless its timescale is over a twentieth of its length.
_TREND_CORRELATION = 0.75
_TREND_SHARE = 0.02  # of the variance; a weaker trend changes nothing
_SAMPLES_PER_STRETCH = 3
_WEAKEST_OSCILLATION = 0.08  # a negative correlation of window means
_SMOOTHINGS = 4.0 ** np.arange(5)  # widths, in frequencies, at which a spectral peak is looked for
_PADDING = 4  # finer frequencies locate the period of a few cycles
_SMALLEST_PART = 0.02  # share of the samples


def has_trend(features: Features, linear: Array) -> bool:
    """Say whether a slow function or a linear coordinate moves steadily along the trajectories."""
    view, table = features.views[-1], features.tables[-1]
    values = np.hstack([linear, table @ features.leading(1).vectors[:, :1]])[view.valid]
    stretch = view.blocks[view.valid]
    if len(values) < _SAMPLES_PER_STRETCH * BLOCKS:
        return False
    means = np.array([np.bincount(stretch, x, BLOCKS) for x in values.T]) / np.bincount(stretch)
    means, time = means - means.mean(axis=1, keepdims=True), np.linspace(-1, 1, BLOCKS)
    explained = (means @ time) ** 2 / (time @ time)
    steady = explained > _TREND_CORRELATION**2 * (means**2).sum(axis=1)
    return bool(np.any(steady & (explained / BLOCKS > _TREND_SHARE * values.var(axis=0))))


def period(features: Features, linear: Array) -> float | None:
    """Return the period of an oscillation in samples, or None if there is none.

    A reversible chain, hidden or not, has no negative correlation at an even lag.
    """
    strongest, direction, lag = -_WEAKEST_OSCILLATION, None, 0
    for level in features.levels:
        covariance, basis = level.second.symmetrized(), whiten(level.variance.mean)
        values, vectors = np.linalg.eigh(basis.T @ covariance.mean @ basis)
        vector = basis @ vectors[:, :1]
        error = jackknife_error(quadratic_forms(covariance.jackknife, vector))[0]
        if values[0] < min(
            strongest, -noise_level(len(values), level.n_pairs), -SIGNIFICANT * error
        ):
            strongest, direction, lag = values[0], vector, 2 * level.lag
    if direction is None:
        return None
    view, table = features.views[-1], features.tables[-1]
    if lag < 2 * view.stride:
        view, table, linear = features.samples, features.values, features.values[:, :0]
    # A function may oscillate at a multiple of the frequency, so the coordinates come first.
    return _spectral_peak(linear, view.stride, lag) or _spectral_peak(
        table @ direction, view.stride, lag
    )


def _spectral_peak(values: Array, stride: int, lag: int) -> float | None:
    """Return the period of the highest peak that can make a correlation negative at this lag."""
    size = 1 << int(np.log2(_PADDING * len(values)))
    power = (np.abs(np.fft.rfft(values, size, axis=0)) ** 2).sum(axis=1)
    lowest = max(1, int(size * stride / (8 * lag)))
    for width in (_SMOOTHINGS * size / len(values)).astype(int):
        sums = np.cumsum(np.pad(power, (width + 1, width), "reflect"))
        smooth = sums[2 * width + 1 :] - sums[: -2 * width - 1]
        peak = lowest + int(smooth[lowest:].argmax())
        beside = smooth[
            [max(peak - 3 * width, lowest // 2), min(peak + 3 * width, len(smooth) - 1)]
        ]
        # A sharp peak is located at the finest width, and a broad one at the widest.
        if peak > lowest and (beside.max() < smooth[peak] / 10 or width >= _SMOOTHINGS[-1]):
            near = np.arange(max(peak - width, 1), min(peak + width + 1, len(power)))
            return float(size * stride / np.average(near, weights=power[near]))
    return None


def separate_parts(samples: Sequences, domain: Domain) -> Partition | None:
    """Return boxes that hold whole runs each, if the runs' ranges along an axis do not overlap."""
    runs, values = samples.runs[samples.valid], columns(samples.values[samples.valid])
    firsts = np.flatnonzero(np.diff(runs, prepend=-1))
    sizes, axes = np.diff(firsts, append=len(runs)), [Cells.regular(a, 1) for a in domain.factors]
    for i, (axis, x) in enumerate(zip(domain.factors, values) if len(firsts) > 1 else ()):
        low, high = np.minimum.reduceat(x, firsts), np.maximum.reduceat(x, firsts)
        order = np.argsort(low)
        below, above = np.maximum.accumulate(high[order])[:-1], low[order][1:]
        share = np.cumsum(sizes[order])[:-1] / len(runs)
        gaps = (below < above) & (np.minimum(share, 1 - share) >= _SMALLEST_PART)
        if gaps.any():
            axes[i] = Cells(axis, np.hstack([axis.a, (below + above)[gaps] / 2, axis.b]))
            return axes[0] if len(axes) == 1 else Lattice(tuple(axes))
    return None
