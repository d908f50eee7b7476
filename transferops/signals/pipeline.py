"""From a signal to its spectrum, clusters and kernel, with every choice made from the data."""

from __future__ import annotations

from contextlib import nullcontext
from functools import partial

import numpy as np

from ..bases.dictionaries import Dictionary
from ..data.dataset import Dataset
from ..data.source import ArraySource, surveyed
from ..data.trajectories import Trajectories, as_flag, dataset_of
from ..errors import InputError, UnavailableError, warn, whole_number
from ..kernels.random_walk import walk_of
from ..recordings.inputs import SignalLike, read_input
from ..recordings.pairs import is_dask
from ..recordings.signal import time_step_of
from ..recordings.time.units import StepLike, TimeStep, parse_step
from ..runtime.pool import TaskGroup, single_blas_thread
from ..spaces.domains import Array, Domain, as_domain
from . import wording
from .findings import (
    CandidateSplit,
    Findings,
    SlowTimescales,
    StandardErrors,
    column_names,
    trace_of,
)
from .geometry import Line
from .preparation import prepare
from .request import Request, check_is_a_signal
from .result import Analysis
from .states.hidden import HiddenModel, model_memory
from .steps.stages import (
    Reversibility,
    StepSpectrum,
    choose_dictionary,
    count_steps,
    decide_reversibility,
    find_spectrum,
    fit_gaussians,
    learn_kernel,
    plain_alternatives,
    with_low_barrier,
)
from .timescales.coordinates import column_correlations
from .timescales.memory_check import (
    MarkovTest,
    check_memory,
    corrected_processes,
    fine_functions,
    judged,
)
from .timescales.processes import SlowProcess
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
    check_is_a_signal(x)
    given = _as_dataset(x, lag, domain)
    names, clock = column_names(x, given), step or time_step_of(given.signal)

    # Threads of BLAS pay only for a large dictionary of the user's, and would compete with ours.
    with single_blas_thread if basis is None else nullcontext():
        balance = decide_reversibility(prepare(given, names, request), request)
        is_large = balance.prepared.geometry.dimension > 1 or balance.prepared.is_long
        with TaskGroup(is_large and basis is None) as background:
            findings = _analyze(balance, request, names, clock, background)
    balance.data.source.forget_counts()
    return Analysis(findings)


def _analyze(
    balance: Reversibility,
    request: Request,
    names: tuple[str, ...],
    clock: TimeStep,
    background: TaskGroup,
) -> Findings:
    # Beside a pass over a Dask array, the work on the kernel would need too much memory. On a line
    # the kernel needs passes of its own, and so waits for `count_steps`.
    waits = balance.data.source.is_lazy or isinstance(balance.prepared.geometry, Line)

    def test() -> MarkovTest:
        # The test of memory needs no spectrum, unless the signal has codes.
        own = selection.used.functions if balance.has_codes else fine_functions(balance, request)
        return check_memory(balance, own, request)

    testing = background.start(test, balance.has_codes)
    gaussians = background.start(partial(fit_gaussians, balance), waits)
    selection = choose_dictionary(balance, request)
    spectrum = find_spectrum(balance, selection, request)
    learning = background.start(
        partial(learn_kernel, balance, selection, spectrum, gaussians), waits
    )
    tests = judged(testing(), balance, spectrum)
    if tests.is_markov and not (tests.drifts or request.clusters or request.wants_single_steps):
        spectrum = with_low_barrier(spectrum, balance.data)
    hidden = None
    if _uses_memory(tests, request):
        hidden = model_memory(balance, spectrum, tests, request)
    processes = hidden.processes if hidden else None
    if hidden is None and not request.wants_single_steps:
        processes = corrected_processes(balance, spectrum, tests)

    doubts = [] if hidden and hidden.states else spectrum.doubts
    ignored = wording.ignored_memory(tests, request)
    for doubt in [*doubts, *ignored * (request.memory is False)]:
        warn(doubt)
    data, coordinates = balance.data, balance.prepared.coordinates
    clustering = hidden.clustering if hidden else spectrum.clustering
    alternatives = []
    if clustering.n_clusters == 1:
        alternatives = hidden.alternatives if hidden else plain_alternatives(spectrum)
    count_steps(balance, selection, [clustering, *alternatives])
    errors = _cluster_errors(balance, spectrum, hidden)
    learned = learning()
    walk_of(learned.kernel).ignores_memory = tests.is_markov is False
    is_reduced = coordinates.n_slow < data.domain.dimension
    return Findings(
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
        standard_errors=StandardErrors(
            spectrum.value_errors,
            *errors,
            learned.gain_error,
            spectrum.bootstrap.draws.groups,
            spectrum.noise,
        ),
        trace=trace_of(data, names),
        is_markov=tests.is_markov,
        time_step=clock.size,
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
            spectrum.bootstrap,
            spectrum.noise,
        ),
    )


def _uses_memory(tests: MarkovTest, request: Request) -> bool:
    if request.memory and tests.is_markov is None:
        raise UnavailableError(
            "memory=True needs the samples in order, unweighted, and not as a stream or separate "
            "pairs. It also needs about 60 steps or more, in runs that are not too short. Leave it "
            "out, or pass a longer signal."
        )
    return bool(request.memory) or (tests.is_markov is False and not request.wants_single_steps)


def _slow_timescales(processes: list[SlowProcess], spectrum: StepSpectrum) -> SlowTimescales:
    estimates = [(each.timescale, each.log_error) for each in processes]
    if not spectrum.is_connected:
        estimates[0] = np.inf, 0.0
    return SlowTimescales(*np.transpose(estimates))


def _cluster_errors(
    balance: Reversibility, spectrum: StepSpectrum, hidden: HiddenModel | None
) -> tuple[Array, Array]:
    if hidden and hidden.states:
        return hidden.states.boundary_errors(), hidden.states.transition_errors()
    return spectrum.bootstrap.cluster_errors(spectrum.clustering, balance.binned)


def _as_dataset(x: SignalLike | Trajectories, lag: int, domain: Domain | None) -> Dataset:
    domain, lag = None if domain is None else as_domain(domain), whole_number(lag, "lag")
    if isinstance(x, Trajectories):
        if domain is not None and domain != x.domain:
            raise InputError(f"The Trajectories already lie on {x.domain!r}. Give domain= to them.")
        data = dataset_of(x) if lag == 1 else dataset_of(x).at_lag(lag)
        if not data.source.is_lazy:
            return data
        return data.changed(source=surveyed(data.recordings, data.lag, data.domain))
    recordings, lengths, signal, domain = read_input(x, None, lag, domain)
    is_lazy = any(is_dask(each.states) for each in recordings)
    source = (surveyed if is_lazy else ArraySource)(recordings, lag, domain)
    return Dataset(source, False, lengths, signal, was_lazy=is_lazy)
