"""The stages by which `analyze` finds the operator of single steps, each with its result."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...bases.dictionaries import bind
from ...data.dataset import Dataset
from ...data.moments import CountsOf, MomentsOf
from ...data.process import ObservedProcess
from ...errors import InputError
from ...operators.base import GalerkinOperator, Operator, projection_of
from ...operators.transfer import Koopman, Reweighted
from ...runtime.caching import cached_property
from ...spaces.domains import Array
from ...spaces.families import Family, Joined
from ...spaces.piecewise import Steps
from ...spectral.clusterer import KMeans
from ...spectral.clustering import Clustering, clusters_of
from ...spectral.decompositions import Decomposition, subset, system_of
from ...spectral.dynamics import timescales
from ...spectral.gap import MOST_CLUSTERS, Gap, find_gap, noise_level, shows_barrier
from ..geometry import Line, Values
from ..preparation import Prepared
from ..request import Request
from ..timescales.diagnostics import separate_parts
from .bootstrap import Bootstrap
from .box_counts import BinnedPairs, Fold
from .box_kernel import BoxTable, LocalGaussians, gaussian_kernel, learn_box_kernel
from .candidates import MOST_RESAMPLED, Candidate, Candidates, condensed, reduced
from .equilibrium import LEVEL, balance_p_value, equilibrium_weight, has_many_runs, reweighted
from .line_kernel import learn_line_kernel
from .selection import Choice, LearnedKernel, families, select

VALUES_KEPT = 10
# The dictionary that predicts best has a bias as large as its noise, which error bars would not
# cover. So the spectrum uses one that is this many sizes larger.
_REFINEMENTS = 2
_REWEIGHTING_FUNCTIONS = 12  # more would make the weights noisy
_RESAMPLED_FUNCTIONS = 40  # combinations of the codes; the faster ones do not matter


@dataclass(frozen=True, eq=False)
class Reversibility:
    """The data, counted both ways if it is reversible, and the test that decided it."""

    prepared: Prepared
    binned: BinnedPairs
    candidates: Candidates
    p_value: float
    assumed: bool

    @property
    def data(self) -> Dataset:
        """The pairs."""
        return self.prepared.data

    @property
    def has_codes(self) -> bool:
        """Whether each value has a function of its own."""
        geometry = self.prepared.geometry
        return isinstance(geometry, Values) and geometry.rest is None


def decide_reversibility(prepared: Prepared, request: Request) -> Reversibility:
    """Bring short runs to equilibrium, test detailed balance, and follow the test if it is open."""
    candidates = _counted(prepared, request)
    if has_many_runs(prepared.views):
        functions = candidates.of_size(_REWEIGHTING_FUNCTIONS).functions
        if weight := equilibrium_weight(prepared.data, functions):
            prepared, before = _at_equilibrium(prepared, weight, request), prepared.data
            candidates = candidates if prepared.data is before else _counted(prepared, request)
    data, p_value = prepared.data, balance_p_value(candidates.binned, candidates)
    given = request.reversible if request.reversible is not None else data.reversible or None
    data = data.with_reversible(p_value >= LEVEL if given is None else given)
    prepared = replace(prepared, data=data)
    return Reversibility(
        prepared, candidates.binned, candidates, p_value, assumed=given is not None
    )


def _counted(prepared: Prepared, request: Request) -> Candidates:
    """Count the pairs between boxes. Over a Dask array, that pass also serves the spectrum."""
    data, candidates = prepared.data, Candidates(prepared.data, prepared.geometry)
    moments = []
    if data.source.is_lazy and not isinstance(prepared.geometry, Values):  # values need only counts
        sizes = [_REWEIGHTING_FUNCTIONS] if has_many_runs(prepared.views) else []
        if request.basis is None:
            sizes.append(candidates.sizes(request.least_values)[-1])
        moments = [MomentsOf(candidates.family(size), by_blocks=True) for size in sizes]
    if data.source.is_lazy and request.basis is not None:
        given = bind(request.basis, data.domain)
        moments.append(MomentsOf(given, by_blocks=len(given) <= MOST_RESAMPLED))
    data.source.gather([CountsOf(candidates.boxes, by_blocks=True), CountsOf(data.boxes), *moments])
    return candidates


def _at_equilibrium(prepared: Prepared, weight: Family, request: Request) -> Prepared:
    data = (
        None if request.wants_single_steps or request.memory else reweighted(prepared.data, weight)
    )
    cause = "The runs started out of equilibrium"
    if data is None:
        warning = f"{cause}, so densities, populations and timescales are biased. Use longer runs."
        return replace(prepared, warnings=[*prepared.warnings, warning])
    warning = f"{cause}, and were reweighted to the invariant density. This assumes no memory."
    return replace(prepared, data=data, views=[], warnings=[*prepared.warnings, warning])


@dataclass(frozen=True, eq=False)
class Selection:
    """The outcome of cross-validation.

    Attributes
    ----------
    choices : list of Choice
        The series that predict best, the very best first.
    folds : list of Fold
    dictionary : Family
        The functions on which the spectrum is computed.
    used : Candidate
        The same or, for a large dictionary of the user's, its leading combinations.
    finest : int or None
        For a long signal, the size of the finest candidate, from which the dictionary then comes.
    """

    choices: list[Choice]
    folds: list[Fold]
    dictionary: Family
    used: Candidate
    finest: int | None = None


def choose_dictionary(balance: Reversibility, request: Request) -> Selection:
    """Cross-validate the dictionary, its smoothing and the rank, as far as they are open."""
    data, basis = balance.data, request.basis
    if basis is None:
        options = balance.candidates.from_size(request.least_values)
    else:
        options = [reduced(transfer_operator(data).galerkin(basis), repr(basis))]
    folds, smooth = balance.binned.folds(data.reversible), basis is None and not balance.has_codes
    choices = select(balance.binned, folds, data.reversible, options, smooth, request.rank)
    used = options[min(options.index(choices[0].candidate) + _REFINEMENTS, len(options) - 1)]
    if basis is not None:
        return Selection(choices, folds, bind(basis, data.domain), used)
    views, geometry = balance.prepared.views, balance.prepared.geometry
    if balance.prepared.is_long and not isinstance(geometry, Values):
        # So much data supports the finest candidate, whose pass need not wait for this choice.
        used = options[-1]
        if geometry.dimension > 1:
            used = condensed(used, data, max(VALUES_KEPT, request.least_values, choices[0].rank))
        return Selection(choices, folds, used.functions, used, len(options[-1].functions))
    # A function that is constant on each part makes the second value exactly 1.
    if len(views) == 1 and (parts := separate_parts(views[0], data.domain)):
        used = Candidate(Joined((used.functions, Steps(parts))), f"{used.name}, and the parts")
    dictionary = used.functions
    if balance.has_codes:
        most = max(_RESAMPLED_FUNCTIONS, 3 * (request.clusters or 0))
        used = reduced(transfer_operator(data).galerkin(dictionary.front), used.name, most)
    return Selection(choices, folds, dictionary, used)


def transfer_operator(data: Dataset) -> Operator:
    """Return K for reversible data, whose eigenvalues are wanted, and otherwise T."""
    return (Koopman if data.reversible else Reweighted)(ObservedProcess(data))


@dataclass(frozen=True, eq=False)
class StepSpectrum:
    """The spectrum of single steps, its uncertainty, and the clusters that it gives."""

    projected: GalerkinOperator
    decomposition: Decomposition
    all_values: Array
    bootstrap: Bootstrap
    value_errors: Array
    noise: float
    gap: Gap
    clustering: Clustering
    doubts: list[str]

    @cached_property
    def eigenvalues(self) -> Array:
        """The eigenvalues, also if the spectrum is one of singular values."""
        if system_of(self.decomposition).dynamics.reversible:
            return self.all_values
        return np.linalg.eigvals(projection_of(self.projected).problem.square)

    @property
    def is_connected(self) -> bool:
        """Whether steps join all parts of the signal, so that only one value is 1."""
        return bool(self.all_values[1:2].sum() < 1 - 1e-9)


def find_spectrum(balance: Reversibility, selection: Selection, request: Request) -> StepSpectrum:
    """Project the operator, find the gap against the bootstrap's errors, and cluster."""
    data = balance.data
    data.block_moments(selection.used.functions)  # the whole then needs no pass
    projected = transfer_operator(data).galerkin(selection.dictionary.front)
    full = projected.eig(which="largest") if data.reversible else projected.svd()
    available = min(len(full), len(selection.used.functions))
    for name, count in request.counts.items():
        if count > available:
            raise InputError(
                f"{name} is {count}, but this signal and dictionary give only {available} values. "
                "Ask for fewer, or pass a larger basis."
            )
    noise = noise_level(selection.finest or full.dimension, data.source.effective_pairs)
    in_gap = min(int(np.sum(full.values > noise)), MOST_CLUSTERS) + 1
    count = max(VALUES_KEPT, in_gap, request.clusters or 0)
    bootstrap = Bootstrap(data, selection.used.functions, full.values, count, noise)
    errors = np.zeros(len(full))
    errors[:in_gap] = bootstrap.value_errors(np.arange(len(full))[:in_gap])
    gap = find_gap(full.values, noise, data.domain, errors)

    n = request.clusters or gap.count
    in_series = np.argsort(-np.abs(full.values), kind="stable")[: selection.choices[0].rank]
    kept = np.union1d(np.arange(min(len(full), max(VALUES_KEPT, n))), in_series)
    decomposition = subset(full, kept)
    return StepSpectrum(
        projected,
        decomposition,
        full.values,
        bootstrap,
        bootstrap.value_errors(kept),
        noise,
        gap,
        system_of(decomposition).clustering(n),
        system_of(decomposition).clustering_doubts(n, gap),
    )


def within_variance_ratio(clustering: Clustering) -> float:
    """Return the largest share of a slow function's variance that lies within the clusters."""
    regions = clusters_of(clustering).regions
    values = regions.rule.embedding.evaluate(regions.points)
    return KMeans(values, regions.weights, regions.rule.centers).within_variance


def with_low_barrier(spectrum: StepSpectrum, data: Dataset) -> StepSpectrum:
    """Divide a Markov signal in two at a barrier that is too low to open a gap."""
    if not spectrum.gap.count == 1 < spectrum.gap.supported:
        return spectrum
    halves = system_of(spectrum.decomposition).clustering(2)
    length = data.source.effective_pairs / timescales(spectrum.all_values[1], data.lag)
    if not shows_barrier(within_variance_ratio(halves), max(float(length), 1)):
        return spectrum
    return replace(spectrum, gap=replace(spectrum.gap, count=2), clustering=halves)


def count_steps(
    balance: Reversibility, selection: Selection, clusterings: list[Clustering]
) -> None:
    """Count the steps between clusters. Over a Dask array, that pass also serves the kernel."""
    sets = [
        clusters_of(each).regions.pieces[0] for each in clusterings if clusters_of(each).needs_flows
    ]
    source, is_line = balance.data.source, isinstance(balance.prepared.geometry, Line)
    series = families(selection.choices) if is_line and source.is_lazy else []
    source.gather([*map(CountsOf, sets), *(MomentsOf(each, by_blocks=True) for each in series)])


def fit_gaussians(balance: Reversibility) -> LocalGaussians | None:
    """Fit the rival of the series, which only a signal of several columns has."""
    several = balance.data.domain.dimension > 1
    return LocalGaussians.fit(balance.prepared, balance.binned) if several else None


def learn_kernel(
    balance: Reversibility,
    selection: Selection,
    spectrum: StepSpectrum,
    gaussians: Callable[[], LocalGaussians | None],
) -> LearnedKernel:
    """Learn the transition density of single steps. The `gaussians` may still be under way."""
    data = balance.data
    arguments = data, balance.binned, selection.choices, selection.folds
    if isinstance(balance.prepared.geometry, Line):
        return learn_line_kernel(*arguments)
    slowest = float(timescales(spectrum.all_values[1:2].sum(), 1))
    table = partial(BoxTable, *arguments, data.counts(data.boxes))
    # A table in the slow coordinates is no density of the whole signal, and so cannot compete.
    if balance.prepared.coordinates.n_slow < data.domain.dimension and (fitted := gaussians()):
        remark = " in the slow coordinates"
        return gaussian_kernel(data, lambda: table().weight, fitted, slowest, remark)
    return learn_box_kernel(data, table(), gaussians(), slowest)


def plain_alternatives(spectrum: StepSpectrum) -> list[Clustering]:
    """Return the best divisions of a Markov signal that has one cluster."""
    found = []
    for count in range(2, min(3, spectrum.gap.supported, len(spectrum.decomposition)) + 1):
        with suppress(InputError):
            found.append(system_of(spectrum.decomposition).clustering(count))
    return found
