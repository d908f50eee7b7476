"""Figures of the checks of a Markov model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..recordings.time.units import TimeStep
from ..signals.result import Analysis, findings_of
from ..signals.validation import ChapmanKolmogorov, ImpliedTimescales
from . import style
from .scene import refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Timescales under the shortest lag divided by this are noise, and do not extend the axis.
_AXIS_RANGE_BELOW_LAG = 20


def implied_timescales(source: Analysis | ImpliedTimescales, *, ax: Axes | None = None) -> Axes:
    """Draw the slowest implied timescales against the lag, with 95% intervals.

    For a Markov process they do not depend on the lag. Timescales in the grey region are shorter
    than the lag, so the data cannot resolve them. A hollow dot is a value that chance alone
    could give, and has no interval.

    Parameters
    ----------
    source : Analysis or ImpliedTimescales
        The result of `analyze`, or of its ``implied_timescales`` method.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    found = source.implied_timescales() if isinstance(source, Analysis) else source
    if not isinstance(found, ImpliedTimescales):
        raise refuse(source, "the result of analyze, or of its implied_timescales")
    ax, order = style.axes(ax), np.argsort(found.lags)
    clock = findings_of(source).clock if isinstance(source, Analysis) else TimeStep()
    lags, times = found.lags[order] * clock.scale, found.timescales[order] * clock.scale
    shown = np.append(times[np.isfinite(times) & (times > 0)], lags)
    bottom, top = max(shown.min(), lags[0] / _AXIS_RANGE_BELOW_LAG) / 2, shown.max() * 2
    low, high = np.clip(np.array([found.lower, found.upper])[:, order] * clock.scale, bottom, top)
    is_noise = np.zeros(times.shape, bool) if found.is_noise is None else found.is_noise[order]
    for i, color in enumerate(style.colors(times.shape[1])):
        real = ~is_noise[:, i]
        ax.plot(lags, times[:, i], "o:", color=color, mfc="white", ms=4, lw=0.8)
        solid = np.where(real, times[:, i], np.nan)
        ax.plot(lags, solid, "o-", color=color, ms=4, lw=1.4, label=str(i + 2))
        ax.fill_between(lags, low[:, i], high[:, i], real, color=color, alpha=0.2, lw=0)
        ax.vlines(lags[real], low[real, i], high[real, i], color=color, lw=0.8)
    dense = np.linspace(lags[0], lags[-1], 100)
    ax.fill_between(dense, bottom, dense, color="#e2e2e2", lw=0, zorder=0, label="under the lag")
    ax.set(yscale="log", ylim=(bottom, top))
    ax.margins(x=0.02)
    style.label(ax, f"lag ({clock.label})", f"implied timescale ({clock.label})")
    if clock.scale >= 1:
        style.whole_ticks(ax.xaxis)
    style.legend(ax, 7, "number of the value" + " (hollow: noise)" * bool(is_noise.any()))
    return ax


def chapman_kolmogorov(source: Analysis | ChapmanKolmogorov, *, ax: Axes | None = None) -> Axes:
    """Draw the predicted and the observed probability of being in the same set some steps later.

    The error bars extend two standard errors of the difference to each side.

    Parameters
    ----------
    source : Analysis or ChapmanKolmogorov
        The result of `analyze`, or of its ``chapman_kolmogorov`` method.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    found = source.chapman_kolmogorov() if isinstance(source, Analysis) else source
    if not isinstance(found, ChapmanKolmogorov):
        raise refuse(source, "the result of analyze, or of its chapman_kolmogorov")
    ax, order = style.axes(ax), np.argsort(found.steps)
    for i, color in enumerate(style.colors(found.predicted.shape[1])):
        steps, at = found.steps[order], (order, i, i)
        ax.plot(steps, found.predicted[at], color=color, lw=1.4, label=str(i))
        bars = 2 * found.errors[at]
        ax.errorbar(steps, found.observed[at], bars, fmt="o", color=color, ms=4, lw=1, capsize=2)
    style.label(ax, "steps", "chance of the same set")
    style.whole_ticks(ax.xaxis)
    style.legend(ax, 6, "set: predicted (line) and observed (dots)")
    return ax
