"""What a decomposition knows about the random walk that its operator describes."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NoReturn, Protocol

import numpy as np

from ..errors import UnavailableError
from ..recordings.inputs import Labels
from ..recordings.pairs import LazyArray, Recording
from ..recordings.signal import Signal
from ..spaces.domains import Array
from ..spaces.functions import Function
from ..spaces.partitions import Labelling, Partition

_ROUNDING = 1e-14  # a modulus this close to 1 counts as 1


class OperatorKind(Enum):
    """How an operator relates to the steps of a walk, and so what its spectrum means."""

    FORWARD = auto()  # an average over the future: K, and its products
    BACKWARD = auto()  # an average over the past: T and P, and their products
    ROUND_TRIP = auto()  # both in turn: F and B
    LAPLACIAN = auto()  # I - K
    ADJACENCY = auto()  # W, whose kernel is the graphon itself
    GENERATOR = auto()  # the rate of change of K in continuous time
    BACKWARD_GENERATOR = auto()  # that of T or P
    OTHER = auto()

    @property
    def is_generator(self) -> bool:
        """Whether the values are rates, whose real parts are at most 0."""
        return self in (OperatorKind.GENERATOR, OperatorKind.BACKWARD_GENERATOR)

    @property
    def has_transition_density(self) -> bool:
        """Whether the operator moves in one direction of time."""
        return self in (OperatorKind.FORWARD, OperatorKind.BACKWARD)

    @property
    def is_markov(self) -> bool:
        """Whether the operator averages, so that its values lie in the unit disc."""
        return self.has_transition_density or self is OperatorKind.ROUND_TRIP

    def one_step_values(self, values: Array, largest: float) -> Array:
        """Return values on the scale of one step of a walk, where slow functions are near 1."""
        if self is OperatorKind.LAPLACIAN:
            return 1 - values
        if self.is_generator:  # there is no step, so take one in which the fastest value decays
            return np.exp(values.real / (largest or 1))
        if self is OperatorKind.ROUND_TRIP:
            return np.sqrt(np.abs(values))
        return values if self.is_markov else values / (largest or 1)


class Samples(Protocol):
    """The samples from which a walk was learned."""

    @property
    def signal(self) -> Signal | None:
        """The names, times and notes that came with them."""

    @property
    def points(self) -> Array:
        """A subsample that shows where they lie."""

    def labels(self, label: Callable[[Recording], LazyArray]) -> Labels:
        """Label every recording, and line up the result with what the user gave."""


class Dynamics(Protocol):
    """The densities and steps of the walk behind a decomposition."""

    @property
    def kind(self) -> OperatorKind:
        """How the operator relates to the walk."""

    @property
    def mu(self) -> Function:
        """The density at the start of a step."""

    @property
    def nu(self) -> Function:
        """The density at the end of a step."""

    @property
    def support(self) -> tuple[Array, Array]:
        """Points and their weights, which together stand for mu."""

    @property
    def reversible(self) -> bool:
        """Whether the walk is reversible and at equilibrium."""

    @property
    def lag(self) -> float:
        """The number of samples that the operator spans."""

    @property
    def steps(self) -> float:
        """How many steps of the process the operator spans: n for the n-th power."""

    @property
    def n_pairs(self) -> float | None:
        """For data, the effective number of pairs, which sets the sampling noise."""

    @property
    def boxes(self) -> Partition | None:
        """For data, the fine boxes on which a learned kernel is tabulated."""

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """For a finite graph, its nodes."""

    @property
    def graph_noise(self) -> float | None:
        """For the walk on a finite graph, the largest value that random edges would give."""

    @property
    def has_atom(self) -> bool:
        """Whether the walk can stay exactly where it is, so that it has no transition density."""

    @property
    def samples(self) -> Samples | None:
        """The samples, if they are at hand."""

    def flows(self, sets: Labelling) -> Array:
        """Return, up to a factor, the probability of a step from each set to each set."""


@dataclass(frozen=True, eq=False)
class StoredDynamics:
    """The `Dynamics` of a loaded result, which has neither its process nor its samples."""

    kind: OperatorKind
    mu: Function
    nu: Function
    support: tuple[Array, Array]
    reversible: bool
    lag: float
    n_pairs: float | None
    boxes: Partition | None
    nodes: tuple[Hashable, ...] | None
    graph_noise: float | None = None
    steps: float = 1
    has_atom: bool = False
    samples = None

    def flows(self, sets: Labelling) -> Array:
        refuse_flows()


def refuse_flows() -> NoReturn:
    """Say why there is no transition matrix."""
    raise UnavailableError(
        "These clusters have no transition matrix: the operator is not that of a walk, or the "
        "result was loaded without its process. Cluster a transfer operator before saving. For a "
        "diffusion, use Koopman(diffusion.kernel(time))."
    )


def timescales(values: Array, lag: Array | float) -> Array:
    """Return -lag / log|value|, which is infinite where the modulus is 1 to within rounding."""
    moduli = np.abs(values)
    with np.errstate(divide="ignore"):
        return np.where(moduli >= 1 - _ROUNDING, np.inf, -lag / np.log(moduli))


def relaxation_times(rates: Array) -> Array:
    """Return -1 / Re(rate), which is infinite where the rate is 0 to within rounding."""
    decays = -rates.real
    with np.errstate(divide="ignore"):
        return np.where(decays <= _ROUNDING * np.abs(rates).max(), np.inf, 1 / decays)
