"""From a signal to its spectrum, clusters and kernel, with every choice made from the data."""

from __future__ import annotations

import numpy as np

from ..bases.dictionaries import Dictionary
from ..data.dataset import Dataset
from ..data.inputs import SignalLike
from ..data.timing import StepLike, parse_step
from ..data.trajectories import Trajectories, as_flag
from ..errors import InputError, UnavailableError, warn, whole_number
from ..memory.coordinates import column_correlations
from ..memory.processes import SlowProcess
from ..spaces.domains import Domain, as_domain
from . import wording
from .clock import Clock
from .findings import CandidateSplit, SlowTimescales, StandardErrors
from .hidden import (
    HiddenModel,
    Memory,
    check_memory,
    corrected_processes,
    model_memory,
    plain_alternatives,
)
from .preparation import check_not_a_graph, prepare
from .request import Request
from .result import Analysis
from .stages import (
    Balance,
    StepSpectrum,
    choose_dictionary,
    decide_reversibility,
    find_spectrum,
    learn_kernel,
    with_low_barrier,
)
from .trace import column_names, trace_of
from .validation import Validator


def analyze(
    x: SignalLike | Trajectories,
    *,
    clusters: int | None = None,
    rank: int | None = None,
    basis: Dictionary | None = None,
    lag: int = 1,
    reversible: bool | None = None,
    domain: Domain | None = None,
    memory: bool | None = None,
    discrete: bool | None = None,
    dt: StepLike | None = None,
) -> Analysis:
    """Find a signal's states, timescales, transition density and, if it is reversible, graphon.

    Whatever is left as None is chosen from the data, and the result says how. The same input always
    gives the same result, whatever the signal's units and offset. If the signal is a noisy view of
    slower states, those states are found from its correlations at several lags.

    Parameters
    ----------
    x : array_like, list of array_like, Signal or Trajectories
        Anything that `Trajectories` takes. `Trajectories` bring their own lag and domain.
    clusters : int, optional
        By default, the number of values before the gap in the spectrum, or the number of distinct
        hidden states. It is 1 if there are none.
    rank : int, optional
        The number of terms of the kernel's series. By default it is cross-validated.
    basis : Dictionary, optional
        It is used as given, on single steps of the signal as it is. By default, splines (in several
        dimensions, Gaussians) that follow the data are cross-validated.
    lag : int
        The number of samples that one step spans.
    reversible : bool, optional
        By default, the signal is reversible unless a test rejects detailed balance at level 0.01.
    domain : Domain, optional
        By default [min, max]. Angles need their `Circle`.
    memory : bool, optional
        Whether to look for hidden states. By default that is done if the signal fails a test of the
        Markov property and no `basis` is given. False gives the paper's estimator.
    discrete : bool, optional
        Whether the values are codes or counts, each with a probability of its own. By default the
        data decides, and may also show single point masses, such as dry days. False treats all
        values as measurements.
    dt : float, str or timedelta, optional
        The time from one sample to the next, such as ``"2 ms"``. By default it is that of the file
        or the time index. The summary and the figures use it; attributes count samples.

    Returns
    -------
    Analysis
        The results with their error bars. Print it for a summary.

    References
    ----------
    S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
    and spectral clustering".

    Examples
    --------
    >>> result = to.analyze(to.examples.triple_peak().kernel.walk(20_000, rng=0))
    >>> result.reversible, result.clustering.n_clusters
    (True, 3)
    >>> result.decomposition.values[:3].round(2)
    array([1.  , 0.95, 0.71])

    Two states that differ by one standard deviation of the noise:

    >>> rng = np.random.default_rng(0)
    >>> states = np.cumsum(rng.random(50_000) < 0.01) % 2
    >>> result = to.analyze(states + rng.normal(size=50_000))
    >>> result.is_markov, result.clustering.n_clusters
    (False, 2)
    >>> bool(np.mean(result.clustering.labels == states) > 0.95)
    True
    """
    request = Request(
        clusters=None if clusters is None else whole_number(clusters, "clusters"),
        rank=None if rank is None else whole_number(rank, "rank"),
        basis=basis,
        reversible=None if reversible is None else as_flag(reversible, "reversible"),
        memory=None if memory is None else as_flag(memory, "memory"),
        discrete=None if discrete is None else as_flag(discrete, "discrete"),
        has_domain=domain is not None or isinstance(x, Trajectories),
    )
    step = None if dt is None else parse_step(dt)
    check_not_a_graph(x)
    given = _as_dataset(x, lag, domain)
    names, clock = column_names(x, given), _clock(step, given)

    balance = decide_reversibility(prepare(given, names, request), request)
    selection = choose_dictionary(balance, request)
    spectrum = find_spectrum(balance, selection, request)
    learned = learn_kernel(balance, selection, spectrum)
    tests = check_memory(balance, selection, spectrum, request)
    if tests.is_markov and not (tests.drifts or request.clusters or request.wants_single_steps):
        spectrum = with_low_barrier(spectrum, balance.data)
    hidden = (
        model_memory(balance, spectrum, tests, request) if _uses_memory(tests, request) else None
    )
    processes = hidden.processes if hidden else None
    if hidden is None and not request.wants_single_steps:
        processes = corrected_processes(balance, spectrum, tests)

    doubts = [] if hidden and hidden.states else spectrum.doubts
    ignored = wording.ignored_memory(tests, request)
    for doubt in [*doubts, *ignored * (request.memory is False)]:
        warn(doubt)
    learned.kernel.ignores_memory = tests.is_markov is False
    data, coordinates = balance.data, balance.prepared.coordinates
    clustering = hidden.clustering if hidden else spectrum.clustering
    alternatives = []
    if clustering.n_clusters == 1:
        alternatives = hidden.alternatives if hidden else plain_alternatives(spectrum)
    is_reduced = coordinates.n_slow < data.domain.dimension
    return Analysis(
        decomposition=spectrum.decomposition,
        clustering=clustering,
        kernel=learned.kernel,
        reversible=data.reversible,
        balance_p_value=balance.p_value,
        clear_gap=hidden.distinct if hidden else spectrum.gap.clear,
        rank=selection.choices[0].rank,
        log_likelihood=learned.log_likelihood,
        ar1_log_likelihood=learned.baseline,
        n_samples=data.source.range.valid,
        n_pairs=data.source.n_pairs,
        notes=wording.signal(data),
        choices=wording.choices(
            request, balance, selection, spectrum, learned, tests, hidden, bool(processes)
        ),
        warnings=(*ignored, *doubts, *wording.cautions(balance, spectrum, tests, hidden, clock)),
        standard_errors=_standard_errors(balance, spectrum, hidden, learned.gain_error),
        trace=trace_of(data, names),
        is_markov=tests.is_markov,
        time_step=clock.step,
        time_unit=clock.unit,
        slow_correlations=column_correlations(coordinates) if is_reduced else None,
        patterns=wording.patterns(balance, spectrum, clock),
        candidate_splits=tuple(map(CandidateSplit.of, alternatives)),
        baseline_name=learned.baseline_name,
        slow=_slow_timescales(processes, spectrum) if processes else None,
        history=hidden.history if hidden else None,
        validator=Validator(
            data,
            selection.dictionary,
            selection.used.functions,
            balance.binned.held_out,
            spectrum.bootstrap.timescale,
            spectrum.noise,
        ),
    )


def _uses_memory(tests: Memory, request: Request) -> bool:
    if request.memory and tests.is_markov is None:
        raise UnavailableError(
            "memory=True needs the samples in order: unweighted runs of at least five steps, and "
            "no stream or separate pairs. Leave it out."
        )
    return bool(request.memory) or (tests.is_markov is False and not request.wants_single_steps)


def _clock(step: tuple[float, str | None] | None, data: Dataset) -> Clock:
    if step is not None:
        return Clock(*step)
    return Clock(data.signal.time_step, data.signal.time_unit) if data.signal else Clock()


def _slow_timescales(processes: list[SlowProcess], spectrum: StepSpectrum) -> SlowTimescales:
    estimates = [(each.timescale, each.log_error) for each in processes]
    if not spectrum.is_connected:
        estimates[0] = np.inf, 0.0
    return SlowTimescales(*np.transpose(estimates))


def _standard_errors(
    balance: Balance, spectrum: StepSpectrum, hidden: HiddenModel | None, gain: float
) -> StandardErrors:
    if hidden and hidden.states:
        of_clusters = hidden.states.boundary_errors(), hidden.states.transition_errors()
    else:
        of_clusters = spectrum.bootstrap.cluster_errors(spectrum.clustering, balance.binned)
    groups = spectrum.bootstrap.draws.groups
    return StandardErrors(spectrum.value_errors, *of_clusters, gain, groups, spectrum.noise)


def _as_dataset(x: SignalLike | Trajectories, lag: int, domain: Domain | None) -> Dataset:
    if not isinstance(x, Trajectories):
        return Trajectories(x, lag, domain).dataset
    if domain is not None and as_domain(domain) != x.domain:
        raise InputError(f"The Trajectories already lie on {x.domain!r}. Give domain= to them.")
    return x.dataset if whole_number(lag, "lag") == 1 else x.dataset.at_lag(lag)
