"""What breaks the model of a stationary Markov chain: trends, oscillations and separate parts."""

from __future__ import annotations

import numpy as np

from ...recordings.map_reduce import BLOCKS
from ...recordings.sequences import Sequences
from ...spaces.domains import Array, Domain
from ...spaces.partitions import Cells, Lattice, Partition
from ...spaces.points import columns
from .features import Features

# The means of 40 stretches of a stationary signal seldom correlate with time by more than 0.5,
# unless its timescale is over a twentieth of its length.
_TREND_CORRELATION = 0.75
_TREND_SHARE = 0.02  # of the variance; a weaker trend changes nothing
_SAMPLES_PER_STRETCH = 3
# A peak of the power spectrum holds this share of the variance of a coordinate or of a function,
# and is so many times as high as the frequencies beside it.
_LEAST_SHARES, _PROMINENCE = (0.01, 0.1), 1.7
_FALSE_ALARMS = 1e-3  # the chance of such a peak in one octave of a flat spectrum
_DOMINANT_SHARE, _DOMINANT_HEIGHT = 0.6, 25
_CLIPPED, _CYCLES_PER_STRETCH = 0.02, 20
_QUANTILE_SAMPLES = 50_000
_HIGHER_FREQUENCIES = 4  # at most so many count as evidence, since a spectrum may fall anyway
_SMALLEST_PART = 0.02  # share of the samples


def has_trend(features: Features, linear: Array) -> bool:
    """Say whether a slow function or a linear coordinate moves steadily along the trajectories."""
    view, table = features.views[-1], features.tables[-1]
    values = np.vstack([linear.T, table @ features.leading(1).vectors[:, 0]])
    values = values.compress(view.valid, axis=1).T
    stretch = view.blocks[view.valid]
    if len(values) < _SAMPLES_PER_STRETCH * BLOCKS:
        return False
    means = np.array([np.bincount(stretch, x, BLOCKS) for x in values.T]) / np.bincount(stretch)
    means, time = means - means.mean(axis=1, keepdims=True), np.linspace(-1, 1, BLOCKS)
    explained = (means @ time) ** 2 / (time @ time)
    steady = explained > _TREND_CORRELATION**2 * (means**2).sum(axis=1)
    return bool(np.any(steady & (explained / BLOCKS > _TREND_SHARE * values.var(axis=0))))


def period(features: Features, linear: list[Array]) -> float | None:
    """Return the period of an oscillation in samples, or None if there is none.

    The power spectrum of a reversible chain, hidden or not, has no peak between its two ends.
    A function may oscillate at a multiple of the frequency, so the linear coordinates come first.
    """
    for tables, least in zip((linear, features.tables), _LEAST_SHARES):
        for view, table in zip(features.views, tables):
            size, powers = _power_spectra(view, table)
            peaks = [peak for power in powers if (peak := _spectral_peak(power, size, least))]
            # The stretches of an excerpt must hold several cycles each.
            longest = len(view) / (view.runs[-1] + 1) / _CYCLES_PER_STRETCH
            if peaks and (view is features.views[-1] or max(peaks)[1] < longest):
                return max(peaks)[1] * view.stride
    return None


def _power_spectra(view: Sequences, table: Array) -> tuple[int, Array]:
    """Return the length of the Fourier transform, and the power spectrum of each column."""
    from scipy.fft import next_fast_len, rfft

    x, rows = np.array(table.T, np.float32, order="C"), np.flatnonzero(view.valid)
    # Zeros in regular holes, such as weekends, would have a period of their own.
    for row in x if len(rows) < len(view) else ():
        row[:] = np.interp(np.arange(len(view)), rows, row[rows])
    ordered = np.sort(x[:, :: -(-len(view) // _QUANTILE_SAMPLES) | 1])
    few = int(_CLIPPED * ordered.shape[1])
    np.clip(x, ordered[:, [few]], ordered[:, [-1 - few]], out=x)  # two bursts are no oscillation
    x -= x.mean(axis=1, keepdims=True)
    x *= np.sin(np.linspace(0, np.pi, len(view), dtype=np.float32)) ** 2  # Hann's taper
    size = next_fast_len(len(view), real=True)
    waves = rfft(x, size)
    return size, waves.real**2 + waves.imag**2


def _spectral_peak(power: Array, size: int, least: float) -> tuple[float, float] | None:
    """Return the share of the variance and the period of the strongest significant peak."""
    from scipy.special import fdtrc

    sums, n, found = np.append(0, np.cumsum(power, dtype=float)), len(power), []
    # A band with enough of the power for a peak must hold one of these frequencies.
    marks = sums.searchsorted(np.arange(least / 2, 1, least / 2) * sums[-1]) - 1

    def mean(start: Array, stop: Array) -> Array:
        return (sums[stop] - sums[start]) / (stop - start)

    for reach in 3 ** np.arange(int(np.log(n / 8 + 1) / np.log(3))):
        first, step = 2 * reach + 2, (reach + 1) // 2
        k = np.unique((marks[:, None] - first) // step + np.arange(-2, 4)) * step + first
        k = k[(first <= k) & (k < n - first)]
        k = k[sums[k + reach + 1] - sums[k - reach] > least * sums[-1]]
        if not len(k):
            continue
        lower = np.maximum(k // 3, 1), np.minimum(k - reach - 1, 2 * k // 3 + 1)
        upper = np.minimum(np.maximum(k + reach + 2, 4 * k // 3), n - reach), np.minimum(2 * k, n)
        band, beside = mean(k - reach, k + reach + 1), np.maximum(mean(*lower), mean(*upper))
        share = (band - beside) * (2 * reach + 1) / max(sums[-1], 1e-300)
        at = np.flatnonzero((share > least) & (band > _PROMINENCE * beside))
        # The taper leaves about one degree of freedom for each frequency.
        references = lower[1] - lower[0] + np.minimum(upper[1] - upper[0], _HIGHER_FREQUENCIES)
        freedom = 2 * reach + 1, references[at]
        chance = fdtrc(*freedom, band[at] / np.maximum(beside[at], 1e-300)) * k[at] / reach
        # With four or five cycles, few frequencies lie below the peak. It must then dominate.
        dominant = (share > _DOMINANT_SHARE) & (band > _DOMINANT_HEIGHT * beside)
        if len(at := at[(chance < _FALSE_ALARMS) | dominant[at]]):
            best = at[share[at].argmax()]
            near = np.arange(k[best] - reach, k[best] + reach + 1)
            found.append((share[best], size / np.average(near, weights=power[near] ** 2)))
    # The narrowest band that holds most of the peak locates it best.
    return next((peak for peak in found if peak[0] > max(found)[0] / 2), None)


def separate_parts(samples: Sequences, domain: Domain) -> Partition | None:
    """Return boxes that hold whole runs each, if the runs' ranges along an axis do not overlap."""
    if samples.runs[0] == samples.runs[-1]:
        return None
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
