"""The stages by which `analyze` finds the operator of single steps, each with its result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..bases.dictionaries import bind
from ..data.dataset import Dataset
from ..errors import InputError
from ..operators.base import GalerkinOperator, Operator
from ..operators.transfer import Koopman, Reweighted
from ..processes.observed import ObservedProcess
from ..spaces.domains import Array
from ..spaces.function_sets import Functions, Joined
from ..spaces.piecewise import Steps
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition, clustering_doubts, clustering_into
from ..spectral.dynamics import timescales
from ..spectral.gap import Gap, find_gap, noise_level, shows_barrier
from .balance import LEVEL, balance_p_value
from .bootstrap import Bootstrap
from .box_counts import BoxCounts, Fold
from .box_kernel import learn_box_kernel
from .candidates import Candidate, Candidates, reduced
from .diagnostics import separate_parts
from .equilibrium import equilibrium_weight, has_many_runs, reweighted
from .geometry import Line, Values
from .line_kernel import learn_line_kernel
from .preparation import Prepared
from .request import Request
from .selection import select
from .series import Choice, LearnedKernel

VALUES_KEPT = 10
# The dictionary that predicts best has a bias as large as its noise, which error bars would not
# cover. So the spectrum uses one that is this many sizes larger.
_REFINEMENTS = 2
_REWEIGHTING_FUNCTIONS = 12  # more would make the weights noisy
_RESAMPLED_FUNCTIONS = 40  # combinations of the codes; the faster ones do not matter


@dataclass(frozen=True, eq=False)
class Balance:
    """The data, counted both ways if it is reversible, and the test that decided it."""

    prepared: Prepared
    binned: BoxCounts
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


def decide_reversibility(prepared: Prepared, request: Request) -> Balance:
    """Bring short runs to equilibrium, test detailed balance, and follow the test if it is open."""
    candidates = Candidates(BoxCounts(prepared.data, prepared.geometry), prepared.geometry)
    if has_many_runs(prepared.views):
        functions = candidates.of_size(_REWEIGHTING_FUNCTIONS).functions
        if weight := equilibrium_weight(prepared.data, functions):
            prepared = _at_equilibrium(prepared, weight, request)
            candidates = Candidates(BoxCounts(prepared.data, prepared.geometry), prepared.geometry)
    data, p_value = prepared.data, balance_p_value(candidates.binned, candidates)
    given = request.reversible if request.reversible is not None else data.reversible or None
    data = data.with_reversible(p_value >= LEVEL if given is None else given)
    prepared = replace(prepared, data=data)
    return Balance(prepared, candidates.binned, candidates, p_value, assumed=given is not None)


def _at_equilibrium(prepared: Prepared, weight: Functions, request: Request) -> Prepared:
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
    dictionary : Functions
        The functions on which the spectrum is computed.
    used : Candidate
        The same or, for a large dictionary of the user's, its leading combinations.
    """

    choices: list[Choice]
    folds: list[Fold]
    dictionary: Functions
    used: Candidate


def choose_dictionary(balance: Balance, request: Request) -> Selection:
    """Cross-validate the dictionary, its smoothing and the rank, as far as they are open."""
    data, basis = balance.data, request.basis
    if basis is None:
        options = balance.candidates.from_size(max(request.counts.values(), default=1))
    else:
        options = [reduced(transfer_operator(data).galerkin(basis), repr(basis))]
    folds, smooth = balance.binned.folds(data.reversible), basis is None and not balance.has_codes
    choices = select(balance.binned, folds, data.reversible, options, smooth, request.rank)
    used = options[min(options.index(choices[0].candidate) + _REFINEMENTS, len(options) - 1)]
    if basis is not None:
        return Selection(choices, folds, bind(basis, data.domain), used)
    views = balance.prepared.views
    # A function that is constant on each part makes the second value exactly 1.
    if len(views) == 1 and (parts := separate_parts(views[0], data.domain)):
        used = Candidate(Joined((used.functions, Steps(parts))), f"{used.name}, and the parts")
    dictionary = used.functions
    if balance.has_codes:
        most = max(_RESAMPLED_FUNCTIONS, 3 * (request.clusters or 0))
        used = reduced(transfer_operator(data).galerkin(dictionary), used.name, most)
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

    @property
    def is_connected(self) -> bool:
        """Whether steps join all parts of the signal, so that only one value is 1."""
        return bool(self.all_values[1:2].sum() < 1 - 1e-9)


def find_spectrum(balance: Balance, selection: Selection, request: Request) -> StepSpectrum:
    """Project the operator, find the gap against the bootstrap's errors, and cluster."""
    data = balance.data
    data.block_moments(selection.used.functions)  # first, so that the whole needs no second pass
    projected = transfer_operator(data).galerkin(selection.dictionary)
    full = projected.eig(which="largest") if data.reversible else projected.svd()
    available = min(len(full), len(selection.used.functions))
    for name, count in request.counts.items():
        if count > available:
            raise InputError(
                f"{name} is {count}, but this signal and dictionary give only {available} values. "
                "Ask for fewer, or pass a larger basis."
            )
    bootstrap = Bootstrap(data, selection.used.functions, full.values)
    noise = noise_level(full.dimension, data.source.effective_pairs)
    gap = find_gap(full.values, noise, data.domain, bootstrap.value_errors)

    n = request.clusters or gap.count
    in_series = np.argsort(-np.abs(full.values), kind="stable")[: selection.choices[0].rank]
    kept = np.union1d(np.arange(min(len(full), max(VALUES_KEPT, n))), in_series)
    decomposition = full.subset(kept)
    return StepSpectrum(
        projected,
        decomposition,
        full.values,
        bootstrap,
        bootstrap.value_errors[kept],
        noise,
        gap,
        clustering_into(decomposition, n),
        clustering_doubts(decomposition, n, gap),
    )


def spread_within(clustering: Clustering) -> float:
    """Return the largest share of a slow function's variance that lies within the clusters."""
    regions = clustering.regions
    values, scale = regions.rule.embedding.evaluate(regions.points), np.sqrt(regions.weights)
    within = (values - regions.rule.centers[regions.support_labels]) * scale[:, None]
    return float(np.linalg.norm(within, 2) ** 2 / regions.weights.sum())


def with_low_barrier(spectrum: StepSpectrum, data: Dataset) -> StepSpectrum:
    """Divide a Markov signal in two at a barrier that is too low to open a gap."""
    if not spectrum.gap.count == 1 < spectrum.gap.supported:
        return spectrum
    halves = clustering_into(spectrum.decomposition, 2)
    length = data.source.effective_pairs / timescales(spectrum.all_values[1], data.lag)
    if not shows_barrier(spread_within(halves), max(float(length), 1)):
        return spectrum
    return replace(spectrum, gap=replace(spectrum.gap, count=2), clustering=halves)


def learn_kernel(balance: Balance, selection: Selection, spectrum: StepSpectrum) -> LearnedKernel:
    """Learn the transition density of single steps."""
    if isinstance(balance.prepared.geometry, Line):
        return learn_line_kernel(balance.data, balance.binned, selection.choices, selection.folds)
    slowest = float(timescales(spectrum.all_values[1:2].sum(), 1))
    return learn_box_kernel(balance.prepared, balance.binned, selection.choices, slowest)
