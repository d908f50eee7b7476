"""The stages by which `analyze` finds the operator of single steps, each with its result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..data.dataset import Dataset
from ..errors import InputError
from ..operators.base import GalerkinOperator, Operator
from ..operators.transfer import Koopman, Reweighted
from ..processes.observed import ObservedProcess
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spectral.clustering import Clustering
from ..spectral.decompositions import Decomposition, clustering_doubts, clustering_into
from ..spectral.gap import Gap, find_gap, noise_level
from .balance import LEVEL, balance_p_value
from .bootstrap import Bootstrap
from .box_counts import BoxCounts, Fold
from .candidates import Candidate, Candidates, reduced
from .kernel_model import Choice
from .selection import select

VALUES_KEPT = 10
# The dictionary that predicts best has a bias as large as its noise, which error bars would not
# cover. So on a line the spectrum uses one that is this many sizes larger.
_REFINEMENTS = 2


@dataclass(frozen=True)
class Request:
    """What the user has fixed. None leaves the choice to the data."""

    clusters: int | None
    rank: int | None
    basis: Dictionary | None
    reversible: bool | None

    @property
    def counts(self) -> dict[str, int]:
        """The given numbers that need as many values in the spectrum."""
        given = {"clusters": self.clusters, "rank": self.rank}
        return {name: count for name, count in given.items() if count is not None}


@dataclass(frozen=True, eq=False)
class Balance:
    """The data, counted both ways if it is reversible, and the test that decided it."""

    data: Dataset
    binned: BoxCounts
    candidates: Candidates
    p_value: float
    assumed: bool


def decide_reversibility(data: Dataset, request: Request) -> Balance:
    """Test detailed balance, and follow the test unless the user has decided."""
    given = request.reversible if request.reversible is not None else data.reversible or None
    binned = BoxCounts(data)
    candidates = Candidates(binned)
    p_value = balance_p_value(binned, candidates)
    data = data.with_reversible(p_value >= LEVEL if given is None else given)
    return Balance(data, binned, candidates, p_value, assumed=given is not None)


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
    folds = balance.binned.folds(data.reversible)
    choices = select(balance.binned, folds, data.reversible, options, basis is None, request.rank)
    finer = options.index(choices[0].candidate) + _REFINEMENTS * (data.domain.dimension == 1)
    used = options[min(finer, len(options) - 1)]
    dictionary = used.functions if basis is None else bind(basis, data.domain)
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


def find_spectrum(data: Dataset, selection: Selection, request: Request) -> StepSpectrum:
    """Project the operator, find the gap against the bootstrap's errors, and cluster."""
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
