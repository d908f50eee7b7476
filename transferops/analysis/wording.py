"""What an analysis says of its signal, its choices and its doubts."""

from __future__ import annotations

import numpy as np

from ..data.dataset import Dataset
from ..spectral.gap import Gap
from .balance import LEVEL
from .kernel_model import Choice, LearnedKernel
from .stages import Balance, Request, Selection, StepSpectrum

_VALIDATED = "chosen by cross-validation"
_FEW_PAIRS = 500
_FEW_TIMESCALES = 10  # a signal shorter than this many cannot show that it is stationary
_STRONG_ALTERNATION = 0.3  # the modulus of a negative value that is worth a warning
_FEW_EXITS = 5


def signal(data: Dataset) -> tuple[str, ...]:
    """Say what was read."""
    extent = data.source.range
    missing = f" and {extent.missing:,} missing" if extent.missing else ""
    notes = [
        *(data.signal.notes if data.signal else ()),
        f"{extent.valid:,} values{missing} make {data.source.n_pairs:,} pairs at lag {data.lag}, "
        f"on {data.domain!r}.",
    ]
    for axis, low, high in zip(data.domain.factors, extent.low, extent.high):
        if low < axis.a or high > axis.b:
            notes.append(f"Angles from {low:.6g} to {high:.6g} were wrapped into {axis!r}.")
    return tuple(notes)


def choices(
    request: Request,
    balance: Balance,
    selection: Selection,
    spectrum: StepSpectrum,
    learned: LearnedKernel,
) -> tuple[str, ...]:
    """Say what was chosen, and why."""
    named = request.basis is not None
    return (
        _reversibility(balance.data.reversible, balance.assumed, balance.p_value),
        _dictionary(selection, spectrum.projected.rank, named),
        *_kernel(selection.choices, learned, named, request.rank is not None),
        _clusters(spectrum.clustering.n_clusters, request.clusters is not None, spectrum.gap),
    )


def _reversibility(reversible: bool, given: bool, p_value: float) -> str:
    """Say whether the signal is taken as reversible, and why."""
    choice = ("Reversible" if reversible else "Not reversible") + (", as given;" if given else ":")
    found = f"{'a' if p_value < LEVEL else 'no'} direction in time (p = {p_value:.2g})"
    return f"{choice} the test of detailed balance finds {found}."


def _dictionary(selection: Selection, rank: int, named: bool) -> str:
    """Say which dictionary was used, and how much of it."""
    used, best = selection.used, selection.choices[0].candidate
    cut = rank < len(selection.dictionary)
    kept = f"; {rank} of its functions are independent here" * cut
    why = _VALIDATED if used is best else f"refined from the {len(best.functions)} {_VALIDATED}"
    return f"Dictionary: {used.name}, {'as given' if named else why}{kept}."


def _kernel(choices: list[Choice], learned: LearnedKernel, named: bool, ranked: bool) -> list[str]:
    """Say what the kernel is made of."""
    choice = choices[0]
    series = f"rank {choice.rank}, {'as given' if ranked else _VALIDATED}"
    if not named:
        series += f"; smoothing {choice.smoothing:g}, {_VALIDATED if ranked else 'likewise'}"
    if len(choices) > 1:
        series += f". It is averaged with {len(choices) - 1} that predict nearly as well"
    shares = {
        "a kernel density estimate": learned.smoother_share,
        "a heavy-tailed AR(1)": learned.autoregression_share,
    }
    parts = [f"{share:.1%} of {name}" for name, share in shares.items() if share >= 0.0005]
    return [
        f"Series: {series}.",
        f"Kernel: the series{', mixed with ' * bool(parts)}{' and '.join(parts)}.",
    ]


def _clusters(n: int, given: bool, gap: Gap) -> str:
    """Say how the number of clusters came about."""
    if gap.supported == 1:
        reason = "no value after the first stands above the noise"
    elif gap.clear:
        reason = f"the spectrum has a clear gap after value {gap.count}"
    else:
        weak = f", but a weak one after value {gap.count}" * (gap.count > 1)
        reason = f"the spectrum has no clear gap{weak}"
    advice = " Give a number of clusters to divide the signal anyway." * (n == 1 and not gap.clear)
    return f"Clusters: {n}, as given; {reason}." if given else f"Clusters: {n}; {reason}.{advice}"


def cautions(balance: Balance, steps: StepSpectrum) -> list[str]:
    """Say what limits the answer."""
    data, p_value = balance.data, balance.p_value
    clustering, spectrum, noise = steps.clustering, steps.all_values, steps.noise
    found, pairs = [], data.source.effective_pairs
    if data.reversible and p_value < LEVEL:
        found.append(
            "The signal has a direction in time, but was taken as reversible. Its cycles are lost."
        )
    if pairs < _FEW_PAIRS:
        found.append(f"{pairs:.0f} pairs are few, so only coarse features can be told from noise.")
    slowest = np.abs(np.sort(spectrum)[-2]) if len(spectrum) > 1 else 0
    if slowest > 1 - 1e-9:
        found.append(
            "The second value is 1: the signal has parts between which it was never seen to pass, "
            "or it moves without noise. Nothing can be said of the time that it takes to mix."
        )
    elif slowest > np.exp(-_FEW_TIMESCALES * data.lag / data.source.n_pairs):
        found.append(
            "The signal is under ten times as long as its slowest timescale. That may be a trend "
            "rather than a stationary process, and the intervals are likely too narrow."
        )
    if spectrum.min() < -max(_STRONG_ALTERNATION, 2 * noise):
        found.append(
            f"There is an eigenvalue of {spectrum.min():.3f}: the signal alternates between sets. "
            "Take it as not reversible to have those as its clusters."
        )
    exits = clustering.populations * pairs / clustering.dwell_times
    rare = np.flatnonzero(exits < _FEW_EXITS)
    if len(rare) and clustering.n_clusters > 1:
        found.append(
            f"The signal left cluster {', '.join(map(str, rare))} fewer than five times, so the "
            "dwell time there is barely known."
        )
    return found
