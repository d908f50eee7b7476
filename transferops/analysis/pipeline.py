"""From a signal to its spectrum, clusters and kernel, with every choice made from the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..data.pairs import is_dask
from ..data.trajectories import Trajectories
from ..errors import InputError, warn, whole_number
from ..operators.transfer import Koopman, Reweighted
from ..spaces.domains import Domain, as_domain
from ..spectral.gap import find_gap, noise_level
from . import wording
from .balance import LEVEL, balance_p_value
from .bootstrap import Bootstrap
from .candidates import Candidates, stand_in
from .folds import Sketch
from .model import learn_kernel
from .result import Analysis, StandardErrors, Trace
from .selection import select
from .validation import Validator


def analyze(
    x: Any,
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

    Examples
    --------
    >>> result = to.analyze(to.examples.triple_peak().kernel.walk(20_000, rng=0))
    >>> result.reversible, result.clustering.n_clusters
    (True, 3)
    >>> result.decomposition.values[:3].round(2)
    array([1.  , 0.95, 0.71])
    """
    asked = {"clusters": clusters, "rank": rank}
    counts = {name: whole_number(n, name) for name, n in asked.items() if n is not None}
    data = _as_data(x, lag, domain, reversible)
    named = None if basis is None else bind(basis, data.domain)
    sketch = Sketch(data)
    candidates = Candidates(sketch)

    p_value = balance_p_value(sketch, candidates)
    assumed = reversible is not None or data.reversible
    data = data if assumed else data._changed(p_value >= LEVEL)
    operator = Koopman(data) if data.reversible else Reweighted(data)

    folds = sketch.folds(data.reversible)
    if named is None:
        options = candidates.from_size(max(counts.values(), default=1))
    else:
        options = [stand_in(operator.galerkin(named), repr(basis))]
    choices = select(sketch, folds, data.reversible, options, named is None, rank)
    # What predicts best has a bias as large as its noise, which error bars would not cover.
    finer = options.index(choices[0].candidate) + 2 * (data.domain.dimension == 1)
    candidate = options[min(finer, len(options) - 1)]
    functions = candidate.functions

    projected = operator.galerkin(functions if basis is None else basis)
    full = projected.eig(which="largest") if data.reversible else projected.svd()
    for name, count in counts.items():
        if count > min(len(full), len(functions)):
            raise InputError(
                f"{name} is {count}, but this signal and dictionary give only "
                f"{min(len(full), len(functions))} values. Ask for fewer, or name a larger basis."
            )
    bootstrap = Bootstrap(data, functions, full.values)
    noise = noise_level(full.dimension, data._source.effective)
    gap = find_gap(full.values, noise, data.domain, bootstrap.value_errors)

    n = clusters or gap.count
    largest = np.argsort(-np.abs(full.values), kind="stable")[: choices[0].rank]
    kept = np.union1d(np.arange(min(len(full), max(10, n))), largest)
    decomposition = full._part(kept)
    doubts = decomposition._doubts(n, gap)
    for doubt in doubts:
        warn(doubt)
    clustering = decomposition._clustering(n)

    learned = learn_kernel(data, sketch, choices, folds)
    errors = (bootstrap.value_errors[kept], *bootstrap.cluster_errors(clustering, sketch))
    return Analysis(
        decomposition=decomposition,
        clustering=clustering,
        kernel=learned.kernel,
        reversible=data.reversible,
        balance_p_value=p_value,
        clear_gap=gap.clear,
        rank=choices[0].rank,
        log_likelihood=learned.log_likelihood,
        ar1_log_likelihood=learned.baseline,
        n_samples=data.n_samples,
        n_pairs=data.n_pairs,
        notes=wording.signal(data),
        choices=(
            wording.reversibility(data.reversible, assumed, p_value),
            wording.dictionary(candidate, choices[0].candidate, projected, named is not None),
            *wording.kernel(choices, learned, named is not None, rank is not None),
            wording.clusters(n, clusters is not None, gap),
        ),
        warnings=(*doubts, *wording.cautions(data, clustering, full.values, noise, p_value)),
        standard_errors=StandardErrors(*errors, learned.gain_error, bootstrap.draws.groups, noise),
        trace=_trace(data, _names(x, data)),
        _validator=Validator(
            data, named or functions, functions, sketch.held_out, bootstrap.timescale
        ),
    )


def _as_data(x: Any, lag: int, domain: Domain | None, reversible: bool | None) -> Trajectories:
    if not isinstance(x, Trajectories):
        return Trajectories(x, lag, domain, False if reversible is None else reversible)
    if domain is not None and as_domain(domain) != x.domain:
        raise InputError(f"The Trajectories already lie on {x.domain!r}. Give domain= to them.")
    reversible = x.reversible if reversible is None else reversible
    return x._changed(reversible, None if whole_number(lag, "lag") == 1 else lag)


def _names(x: Any, data: Trajectories) -> tuple[str, ...]:
    """Return the names of the columns: a file's, a series' or a data frame's, or else our own."""
    if data._signal:
        return data._signal.names
    d = data.domain.dimension
    given = () if is_dask(x) else tuple(getattr(x, "columns", [getattr(x, "name", None)]))
    if len(given) == d and all(name and isinstance(name, str) for name in given):
        return given
    return ("x",) if d == 1 else tuple(f"x{i + 1}" for i in range(d))


def _trace(data: Trajectories, names: tuple[str, ...]) -> Trace:
    (rows, values), signal = data._source.trace(25_000), data._signal
    survey, breaks = data._source.range, None
    if len(rows) == survey.valid + survey.missing:
        starts = np.cumsum([0, *(len(track.states) for track in data._recordings)])
        breaks = np.hstack(
            [at + np.append(0, t.breaks) for at, t in zip(starts, data._recordings)]
        )[1:]
    times = None if signal is None else signal.times
    return Trace(rows if times is None else times[rows], values, names, times is not None, breaks)
