"""From a signal to its spectrum, clusters and kernel, with every choice made from the data."""

from __future__ import annotations

from ..bases.dictionaries import Dictionary
from ..data.dataset import Dataset
from ..data.inputs import SignalLike
from ..data.trajectories import Trajectories, as_flag
from ..errors import InputError, warn, whole_number
from ..spaces.domains import Domain, as_domain
from . import wording
from .findings import StandardErrors
from .kernel_model import learn_kernel
from .result import Analysis
from .stages import Request, choose_dictionary, decide_reversibility, find_spectrum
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
) -> Analysis:
    """Find a signal's spectrum, clusters, transition density and, if it is reversible, graphon.

    Whatever is left as None is chosen from the data, and the result says how. The same input always
    gives the same result, whatever the signal's units and offset.

    Parameters
    ----------
    x : array_like, list of array_like, Signal or Trajectories
        Anything that `Trajectories` takes. `Trajectories` bring their own lag and domain.
    clusters : int, optional
        By default, the number of values before the gap in the spectrum, or 1 if there is none.
    rank : int, optional
        The number of terms of the kernel's series. By default it is cross-validated.
    basis : Dictionary, optional
        It is used as given. By default, splines (in several dimensions, Gaussians) that follow the
        data are cross-validated.
    lag : int
        The number of samples that one step spans.
    reversible : bool, optional
        By default, the signal is reversible unless a test rejects detailed balance at level 0.01.
    domain : Domain, optional
        By default [min, max]. Angles need their `Circle`.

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
    """
    request = Request(
        clusters=None if clusters is None else whole_number(clusters, "clusters"),
        rank=None if rank is None else whole_number(rank, "rank"),
        basis=basis,
        reversible=None if reversible is None else as_flag(reversible, "reversible"),
    )
    balance = decide_reversibility(_as_dataset(x, lag, domain), request)
    data, binned = balance.data, balance.binned
    selection = choose_dictionary(balance, request)
    spectrum = find_spectrum(data, selection, request)
    for doubt in spectrum.doubts:
        warn(doubt)
    learned = learn_kernel(data, binned, selection.choices, selection.folds)

    bootstrap, clustering = spectrum.bootstrap, spectrum.clustering
    return Analysis(
        decomposition=spectrum.decomposition,
        clustering=clustering,
        kernel=learned.kernel,
        reversible=data.reversible,
        balance_p_value=balance.p_value,
        clear_gap=spectrum.gap.clear,
        rank=selection.choices[0].rank,
        log_likelihood=learned.log_likelihood,
        ar1_log_likelihood=learned.baseline,
        n_samples=data.source.range.valid,
        n_pairs=data.source.n_pairs,
        notes=wording.signal(data),
        choices=wording.choices(request, balance, selection, spectrum, learned),
        warnings=(*spectrum.doubts, *wording.cautions(balance, spectrum)),
        standard_errors=StandardErrors(
            spectrum.value_errors,
            *bootstrap.cluster_errors(clustering, binned),
            learned.gain_error,
            bootstrap.draws.groups,
            spectrum.noise,
        ),
        trace=trace_of(data, column_names(x, data)),
        validator=Validator(
            data,
            selection.dictionary,
            selection.used.functions,
            binned.held_out,
            bootstrap.timescale,
        ),
    )


def _as_dataset(x: SignalLike | Trajectories, lag: int, domain: Domain | None) -> Dataset:
    if not isinstance(x, Trajectories):
        return Trajectories(x, lag, domain).dataset
    if domain is not None and as_domain(domain) != x.domain:
        raise InputError(f"The Trajectories already lie on {x.domain!r}. Give domain= to them.")
    return x.dataset if whole_number(lag, "lag") == 1 else x.dataset.at_lag(lag)
