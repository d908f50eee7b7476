"""From a signal to its spectrum, clusters and kernel, with every choice made from the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import InputError, warn, whole_number
from ..operators.galerkin import GalerkinOperator
from ..operators.transfer import Koopman, Reweighted
from ..processes.trajectories import Trajectories
from ..spaces.domains import Array, Domain, as_domain
from ..spaces.functions import Functions, Joined
from ..spectral.decompositions import Decomposition, timescales
from ..spectral.gap import find_gap, noise_level
from . import wording
from .balance import LEVEL, balance_p_value
from .bootstrap import Bootstrap, Draws
from .candidates import Candidate, Candidates
from .folds import Sketch
from .model import learn_kernel
from .result import Analysis, StandardErrors, Trace
from .selection import select
from .validation import Validator

_FEWEST_PAIRS = 20
_REPLICATES = 200
_RESAMPLED = 100  # the most functions that the bootstrap and the kernel work with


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
        By default, the number of values before a clear gap in the spectrum, or 1 if there is none.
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
    for name, count in (("clusters", clusters), ("rank", rank)):
        if count is not None:
            whole_number(count, name)
    data = _as_data(x, lag, domain, reversible)
    named = None if basis is None else bind(basis, data.domain)
    sketch = Sketch(data)
    if data._source.effective < _FEWEST_PAIRS or len(sketch.occupied) < 3:
        raise InputError(
            f"The signal is too short: it has {data._source.effective:.0f} pairs, and analyze needs "
            f"{_FEWEST_PAIRS}, spread over its length. Pass a longer signal, or trim missing values."
        )
    candidates = Candidates(sketch)
    p_value, decided = (
        balance_p_value(sketch, candidates),
        reversible is not None or data.reversible,
    )
    data = data if decided else data._changed(p_value >= LEVEL)
    operator = Koopman(data) if data.reversible else Reweighted(data)
    folds = sketch.folds(data.reversible)

    if named is None:
        options = candidates.from_size(max(clusters or 1, rank or 1))
    else:
        options = iter([Candidate(_leading(operator.galerkin(named), named), repr(basis))])
    choices = select(sketch, folds, data.reversible, options, named is None, rank)
    choice = choices[0]
    functions = choice.candidate.functions
    blocks = data._moments(functions, blocked=True)
    projected = operator.galerkin(functions if basis is None else basis)  # type: ignore[arg-type]
    full = projected.eig(which="largest") if data.reversible else projected.svd()
    for name, count in (("clusters", clusters), ("rank", rank)):
        if count is not None and count > min(len(full), len(functions)):
            raise InputError(
                f"{name} is {count}, but this signal and dictionary give only "
                f"{min(len(full), len(functions))} values. Ask for fewer, or name a larger basis."
            )

    slowest = float(timescales(np.abs(full.values[1:2]).sum(), data.lag)) / data._source.bounds[1]
    draws = Draws.of(blocks.weight, slowest, _REPLICATES)
    bootstrap = Bootstrap(functions, blocks, data.reversible, draws)
    errors = _matched(bootstrap.value_errors, full.values)
    noise = noise_level(full.dimension, data._source.effective)
    gap = find_gap(full.values, noise, data.domain, errors)
    n = clusters or (gap.count if gap.clear else 1)
    kept = np.union1d(np.arange(len(full))[: max(10, n)], _by_modulus(full)[: choice.rank])
    decomposition = full._part(kept)
    doubts = decomposition._doubts(n, gap)
    for doubt in doubts:
        warn(doubt)
    clustering = decomposition._clustering(n)

    learned = learn_kernel(data, sketch, choices, folds)
    size = len(functions if named is None else named)
    cut = f"; {projected.rank} of its functions are independent here" * (projected.rank < size)
    return Analysis(
        decomposition,
        clustering,
        learned.kernel,
        data.reversible,
        p_value,
        gap.clear,
        choice.rank,
        float(learned.log_likelihood),
        float(learned.baseline),
        data.n_samples,
        data.n_pairs,
        wording.signal(data),
        (
            wording.reversibility(data.reversible, decided, p_value),
            *wording.model(choices, learned, named is not None, rank is not None, cut),
            wording.clusters(n, clusters is not None, gap),
        ),
        (*doubts, *wording.cautions(data, clustering, full.values, noise, p_value)),
        StandardErrors(
            errors[kept], *bootstrap.cluster_errors(clustering, sketch), draws.groups, noise
        ),
        _trace(data),
        _validator=Validator(data, functions, sketch.held_out, slowest),
    )


def _as_data(x: Any, lag: int, domain: Domain | None, reversible: bool | None) -> Trajectories:
    if not isinstance(x, Trajectories):
        return Trajectories(x, lag, domain, False if reversible is None else reversible)
    if domain is not None and as_domain(domain) != x.domain:
        raise InputError(f"The Trajectories already lie on {x.domain!r}. Give domain= to them.")
    reversible = x.reversible if reversible is None else reversible
    return x._changed(reversible, None if whole_number(lag, "lag") == 1 else lag)


def _leading(projected: GalerkinOperator, functions: Functions) -> Functions:
    """Stand in for a large dictionary by its leading singular functions."""
    if len(functions) <= _RESAMPLED:
        return functions
    if projected.is_self_adjoint:
        return Joined((projected.svd(min(projected.rank, _RESAMPLED)).left,))
    found = projected.svd(min(projected.rank, _RESAMPLED // 2))
    return Joined((found.left, found.right))


def _by_modulus(decomposition: Decomposition) -> Array:
    return np.argsort(-np.abs(decomposition.values), kind="stable")


def _matched(errors: Array, values: Array) -> Array:
    """Return one error for each value, where a stand-in dictionary gave fewer: from both ends."""
    if len(errors) >= len(values):
        return errors[: len(values)]
    index = np.arange(len(values))
    index = np.where(values < 0, np.maximum(index - len(values), -len(errors)), index)
    return errors[np.minimum(index, len(errors) - 1)]


def _trace(data: Trajectories) -> Trace:
    rows, values = data._source.trace(20_000)
    signal, d = data._signal, data.domain.dimension
    names = signal.names if signal else ("x",) if d == 1 else tuple(f"x{i + 1}" for i in range(d))
    if signal is not None and signal.times is not None:
        return Trace(signal.times[rows], values, names, timed=True)
    return Trace(rows, values, names, timed=False)
