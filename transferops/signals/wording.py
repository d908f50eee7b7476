"""What an analysis says about its signal, its choices and its doubts."""

from __future__ import annotations

import numpy as np

from ..data.dataset import Dataset
from ..notes import Note, NoteKind
from ..recordings.time.units import TimeStep
from ..spectral.clustering import clusters_of
from ..spectral.dynamics import timescales
from ..spectral.gap import Gap
from .request import Request
from .states.hidden import HiddenModel
from .steps.equilibrium import LEVEL
from .steps.selection import Choice, LearnedKernel
from .steps.stages import Reversibility, Selection, StepSpectrum
from .timescales.memory_check import MarkovTest

_VALIDATED = "chosen by cross-validation"
_FEW_PAIRS = 500
_FEW_TIMESCALES = 10  # a signal shorter than this many cannot show that it is stationary
_STRONG = 0.3  # the modulus of a negative or complex value that is worth naming
_BESIDE_SLOW = 0.7  # of the second value; a weaker alternation is named, but is no warning
_MOST_CYCLES = 3
_FEW_EXITS = 5
_VAGUE_TIMESCALE = 0.15  # relative standard error
_MISMATCH = 1.3  # ratio between the timescale of the correlations and that of the transitions


def signal(data: Dataset) -> tuple[str, ...]:
    """Say what was read."""
    extent = data.source.range
    missing = f" and {extent.missing:,} missing" if extent.missing else ""
    notes = [
        *(data.signal.notes if data.signal else ()),
        f"{extent.valid:,} values{missing} make {data.source.n_pairs:,} pairs at lag {data.lag}, "
        f"on {_domain(data)}.",
    ]
    for axis, low, high in zip(data.domain.factors, extent.low, extent.high):
        if low < axis.a or high > axis.b:
            notes.append(f"Angles from {low:.6g} to {high:.6g} were wrapped into {axis!r}.")
    if short := sum(length <= data.lag for length in data.lengths):
        notes.append(
            f"{short:,} of the {len(data.lengths):,} trajectories "
            f"{'is' if short == 1 else 'are'} too short for the lag, and gave no pair."
        )
    return tuple(notes)


def _domain(data: Dataset) -> str:
    d = data.domain.dimension
    return repr(data.domain) if d <= 4 else f"a box of {d} dimensions"


def choices(
    request: Request,
    balance: Reversibility,
    selection: Selection,
    spectrum: StepSpectrum,
    learned: LearnedKernel,
    memory: MarkovTest,
    hidden: HiddenModel | None,
    several_lags: bool,
) -> tuple[str, ...]:
    """Say what was chosen, and why."""
    named, given = request.basis is not None, request.clusters is not None
    clusters = _clusters(spectrum.clustering.n_clusters, given, spectrum.gap)
    if hidden is not None and (hidden.states or hidden.clustering.n_clusters == 1):
        clusters = _hidden_clusters(hidden, given)
    return (
        *balance.prepared.choices,
        _reversibility(balance.data.reversible, balance.assumed, balance.p_value),
        _memory(memory, hidden is not None, several_lags),
        _dictionary(selection, spectrum.projected.rank, named),
        _series(selection.choices, named, request.rank is not None),
        f"Kernel: {learned.description}.",
        clusters,
    )


def _reversibility(reversible: bool, given: bool, p_value: float) -> str:
    choice = ("Reversible" if reversible else "Not reversible") + (", as given;" if given else ":")
    found = f"{'a' if p_value < LEVEL else 'no'} direction in time (p = {p_value:.2g})"
    return f"{choice} the test of detailed balance finds {found}."


def _memory(memory: MarkovTest, modelled: bool, several_lags: bool) -> str:
    if memory.is_markov is None:
        return "Memory: not tested. That needs unweighted runs of at least five steps, in memory."
    found = "none found; single steps predict the correlations at longer lags."
    if not memory.is_markov:
        found = f"single steps mispredict a correlation at a longer lag by {memory.error:.2f}."
    if modelled:
        found += " Timescales, clusters and forecasts use several lags and the whole past."
    elif several_lags:
        found += " The slow timescales still come from several lags, which are more exact here."
    return f"Memory: {found}"


def _dictionary(selection: Selection, rank: int, named: bool) -> str:
    used, best = selection.used, selection.choices[0].candidate
    kept = f"; {rank} of its functions are independent here" * (rank < len(selection.dictionary))
    size = len(best.functions)
    is_refined = used is not best and len(used.functions) != size
    why = f"refined from the {size} {_VALIDATED}" if is_refined else _VALIDATED
    if selection.finest:
        why = "the finest, since the signal is long"
    return f"Dictionary: {used.name}, {'as given' if named else why}{kept}."


def _series(choices: list[Choice], named: bool, ranked: bool) -> str:
    series = f"rank {choices[0].rank}, {'as given' if ranked else _VALIDATED}"
    if not named:
        series += f"; smoothing {choices[0].smoothing:g}, {_VALIDATED if ranked else 'likewise'}"
    if len(choices) > 1:
        series += f". It is averaged with {len(choices) - 1} that predict nearly as well"
    return f"Series: {series}."


def _clusters(n: int, given: bool, gap: Gap) -> str:
    if gap.supported == 1:
        reason = "no value after the first stands above the noise"
    elif gap.clear:
        reason = f"the spectrum has a clear gap after value {gap.count}"
    else:
        weak = f", but signs of one after value {gap.count}" * (gap.count > 1)
        reason = f"the spectrum has no clear gap{weak}"
    advice = " Give a number of clusters to divide the signal anyway." * (n == 1 and not gap.clear)
    return f"Clusters: {n}, as given; {reason}." if given else f"Clusters: {n}; {reason}.{advice}"


def _hidden_clusters(hidden: HiddenModel, given: bool) -> str:
    n = hidden.clustering.n_clusters
    if given:
        return f"Clusters: {n}, as given."
    if n == 1:
        return "Clusters: 1; there is no clear gap, and the slow functions have no distinct levels."
    return f"Clusters: {n} hidden states; smoothed in time, the slow functions have so many levels."


def patterns(balance: Reversibility, spectrum: StepSpectrum, clock: TimeStep) -> tuple[str, ...]:
    """Name the strong negative and complex eigenvalues of single steps."""
    values = spectrum.all_values if balance.data.has_separate_pairs else spectrum.eigenvalues
    turning = values[(np.abs(np.angle(values)) > 0) & (values.imag >= 0)]
    # A slow rotation is the drift of a metastable process, unless it outlasts a third of a turn.
    lasting = np.abs(turning) ** (2 / np.abs(np.angle(turning))) > _STRONG
    strong = turning[lasting & (np.abs(turning) > max(_STRONG, spectrum.noise))]
    found: list[str] = []
    for value in strong[np.argsort(-np.abs(strong))][:_MOST_CYCLES]:
        if value.imag == 0:
            text = f"The eigenvalue {value.real:.3f} shows that the signal alternates."
            found.append(Note(text, NoteKind.ALTERNATION))
        else:
            length = clock.text(2 * np.pi * balance.data.lag / np.angle(value))
            found.append(
                f"The eigenvalues {value.real:.3f} ± {value.imag:.3f}i show a cycle with a period "
                f"of {length}."
            )
    return tuple(found)


def ignored_memory(memory: MarkovTest, request: Request) -> list[str]:
    """Warn if the user asked for single steps of a signal that has memory."""
    if memory.is_markov is not False or not request.wants_single_steps:
        return []
    remedy = "Leave out memory=False" if request.memory is False else "Pass memory=True"
    return [
        "The signal has memory, so the timescales and clusters of single steps may be far off. "
        f"{remedy} to find the states behind it."
    ]


def cautions(
    balance: Reversibility,
    spectrum: StepSpectrum,
    memory: MarkovTest,
    hidden: HiddenModel | None,
    clock: TimeStep,
) -> list[str]:
    """Say what limits the result, the most serious first."""
    data, values = balance.data, spectrum.all_values
    second = np.abs(values[1:2].sum())
    slowest = hidden.processes[0].timescale if hidden else float(timescales(second, data.lag))
    found = []
    if not spectrum.is_connected:
        found.append(
            "No step joins the parts of the signal: it was never seen to pass between them, or it "
            "moves without noise. The second value is 1, and the slowest timescale is infinite."
        )
    elif memory.trend:
        found.append(
            "The signal has a trend, so it is not stationary and its slowest timescale only "
            "reflects that. Subtract the trend, or analyse the differences."
        )
    elif slowest * _FEW_TIMESCALES > data.source.n_pairs:
        found.append(
            "The signal is under ten times as long as its slowest timescale. That may be a trend "
            "rather than a stationary process, and the intervals are likely too narrow."
        )
    if memory.period is not None and (data.reversible or memory.is_markov is False):
        found.append(
            "The signal has an oscillation or a season, with a period of "
            f"{clock.text(memory.period)}. It can hide states and distort timescales. Subtract "
            "it, or add the phase as a column."
        )
    found += balance.prepared.warnings
    if data.reversible and balance.p_value < LEVEL:
        found.append(
            "The signal has a direction in time, but was taken as reversible. Its cycles are lost."
        )
    if values.min() < -max(_STRONG, spectrum.noise, _BESIDE_SLOW * second):
        text = (
            f"There is an eigenvalue of {values.min():.3f}: the signal alternates between sets. "
            "Take it as not reversible to have those as its clusters."
        )
        found.append(Note(text, NoteKind.ALTERNATION))
    if hidden is not None and not memory.drifts:
        found += _hidden_cautions(hidden, clock)
    if (pairs := data.source.effective_pairs) < _FEW_PAIRS:
        found.append(f"{pairs:.0f} pairs are few, so only coarse features can be told from noise.")
    clustering = hidden.clustering if hidden else spectrum.clustering
    rare = np.flatnonzero(clustering.populations * pairs / clustering.dwell_times < _FEW_EXITS)
    if len(rare) and clustering.n_clusters > 1:
        found.append(
            f"The signal left cluster {', '.join(map(str, rare))} fewer than five times, so the "
            "dwell time there is barely known."
        )
    return found


def _hidden_cautions(hidden: HiddenModel, clock: TimeStep) -> list[str]:
    found, slowest = [], hidden.processes[0]
    if hidden.clustering.n_clusters == 1 and not hidden.distinct:
        found.append(
            "The signal has memory but no distinct states. It may vary continuously, or have "
            "states that the noise hides; pass clusters= to divide it."
        )
    elif not hidden.distinct:
        found.append(
            "These states are not distinct: the signal may vary continuously between them."
        )
    if slowest.log_error > _VAGUE_TIMESCALE:
        found.append("The slowest timescale is only roughly known. A longer signal would help.")
    if hidden.clustering.n_clusters > 1:
        moduli = np.sort(np.abs(np.linalg.eigvals(hidden.clustering.transition_matrix)))
        implied = float(timescales(moduli[-2], clusters_of(hidden.clustering).dynamics.lag))
        if abs(np.log(implied / slowest.timescale)) > max(np.log(_MISMATCH), 2 * slowest.log_error):
            found.append(
                f"The states have memory of their own: their transitions imply a timescale of "
                f"{clock.text(implied)}, but correlations last {clock.text(slowest.timescale)}. "
                "There may be more states, or a drift."
            )
    return found
