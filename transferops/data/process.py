"""The process of observed pairs. Its operators exist only as projections on a dictionary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..errors import UnavailableError
from ..operators.action import ColumnMap, act
from ..operators.base import GalerkinOperator, Operator, projection_of
from ..operators.discretization import offered_by
from ..operators.dynamics import KnownDynamics
from ..operators.elementary import FiniteRank, terms_of
from ..operators.expressions import Identity, leaves, substituted, unwrapped
from ..operators.galerkin import Galerkin
from ..operators.integral import KernelOperator
from ..operators.process import BoundProcess, bind_process
from ..operators.projection import Projection
from ..operators.scalar_functions import ScalarFunction
from ..operators.transfer import Transfer
from ..runtime.caching import cached_property
from ..spaces.callables import FunctionLike
from ..spaces.domains import Array, Domain, hull
from ..spaces.families import Family, Functions, Joined, Parts, Span, Weighted
from ..spaces.functions import Function
from ..spaces.l2 import L2, base_of, gram_matrix, lifted, lowered, whiten
from ..spaces.partitions import Labelling, Partition
from ..spaces.piecewise import Steps
from ..spaces.quadrature import Grid, Quadrature
from ..spectral.galerkin import Moments
from ..spectral.gap import noise_level
from .dataset import Dataset, SampleSpace, measure_of
from .density import histogram
from .trajectories import Trajectories, dataset_of


@dataclass(frozen=True, repr=False)
class ObservedProcess(BoundProcess):
    """The process of a dataset. Its reference density is that of the sample."""

    dataset: Dataset

    @property
    def start_space(self) -> SampleSpace:
        return self.dataset.start_space

    @property
    def end_space(self) -> SampleSpace:
        return self.dataset.end_space

    @property
    def reversible(self) -> bool:
        return self.dataset.reversible

    @property
    def lag(self) -> int:
        return self.dataset.lag

    def noise_level(self, dimension: int) -> float:
        return noise_level(dimension, self.dataset.source.effective_pairs)

    def starting_from(self, reference: FunctionLike) -> NoReturn:
        raise UnavailableError(
            "Data cannot give another reference density than the sample's own. "
            "To reweight the sample, pass weights= to Trajectories."
        )

    def moments(self, functions: Family) -> Moments:
        return self.dataset.moments(functions)

    def markov_chain(self, grid: Grid) -> NoReturn:
        raise UnavailableError(
            "Data gives no transition density at the nodes of a quadrature. "
            "Project first, as in A.galerkin(Gaussians(20)), or let analyze choose."
        )

    def flows(self, sets: Labelling) -> Array:
        return self.dataset.counts(sets)

    def __repr__(self) -> str:
        return repr(self.dataset)


@dataclass(frozen=True)
class OnSamples(Galerkin):
    """The discretization on spaces of samples, where a product is that of its projections."""

    has_grid = False

    def serves(self, operator: Operator) -> bool:
        return True

    def project(
        self, operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
    ) -> Projection:
        functions = bind(basis, operator.domain)
        if quadrature is not None:
            raise UnavailableError(
                "On data, integrals are means over the samples. Leave out quadrature=."
            )
        # Consecutive sets of pairs may visit different places, and the coordinates must serve all.
        ends = [base_of(each) for leaf in leaves(operator) for each in (leaf.source, leaf.target)]
        datasets = dict.fromkeys(
            measure_of(each).dataset for each in ends if isinstance(each, SampleSpace)
        )
        first, *others = (dataset.moments(functions) for dataset in datasets)
        on = DictionaryCoefficients(functions, sum(others, first))
        images = act(operator, np.eye(len(on.from_dictionary)), on)
        gram = on.gram(operator.target)
        cross = gram @ on.to_dictionary @ images @ on.from_dictionary
        moments = Moments(gram, cross, on.gram(operator.source))
        return Projection(operator.source, operator.target, functions, moments)

    def projected(self, operator: Operator, f: Function | None = None) -> GalerkinOperator:
        """Project an expression on a span that loses nothing of it, or of its action on f.

        Such a span exists if the expression is made of operators of finite rank, and identities.
        """
        if isinstance(operator, GalerkinOperator):
            return operator
        dictionaries: list[Family] = []
        for leaf in map(unwrapped, leaves(operator)):
            if isinstance(leaf, GalerkinOperator):
                dictionaries.append(projection_of(leaf).functions)
            elif isinstance(leaf, FiniteRank):
                dictionaries += map(_underlying, terms_of(leaf))
            elif not isinstance(leaf, Identity):
                raise UnavailableError(
                    f"Data cannot give {leaf} itself, only its projection on a dictionary. "
                    "Project first, as in A.galerkin(Gaussians(20)), or let analyze choose."
                )
        parts = list({id(each): each for each in dictionaries}.values())
        if f is not None:
            parts.append(lowered(operator.source, Joined((f,))))
        if not parts:
            raise UnavailableError("Data cannot give the identity a spectrum. Project it first.")
        return operator.galerkin((parts[0] if len(parts) == 1 else Joined(tuple(parts))).front)

    def dynamics(self, projected: GalerkinOperator) -> KnownDynamics:
        known = super().dynamics(projected)
        if not isinstance(known.start_space, SampleSpace):
            return known
        return ObservedDynamics(projected.original, projection_of(projected).functions)

    def joined(self, left: Operator, right: Operator) -> tuple[Operator, Operator]:
        """Widen the domains of consecutive sets of pairs, each of which has only its own range."""
        a, b = base_of(left.source), base_of(right.target)
        if not (isinstance(a, SampleSpace) and isinstance(b, SampleSpace)) or a.domain == b.domain:
            return left, right
        parts = [unwrapped(leaf) for factor in (left, right) for leaf in leaves(factor)]
        # A projection or a function is tied to its domain, and a circle to its period.
        domain, is_free = (
            hull(a.domain, b.domain),
            all(isinstance(part, Transfer) for part in parts),
        )
        if domain is None or not is_free or not measure_of(a).has_points_of(measure_of(b)):
            return left, right

        def widened(leaf: Operator) -> Operator:
            if isinstance(leaf, Transfer) and isinstance(leaf.process, ObservedProcess):
                return type(leaf)(ObservedProcess(leaf.process.dataset.on(domain)))
            return leaf

        return substituted(left, widened), substituted(right, widened)

    def advice(self, a: L2, b: L2) -> str:
        if not (isinstance(a, SampleSpace) and isinstance(b, SampleSpace)):
            return (
                "An operator of data has the spaces of its sample. Build the other factor on those "
                "spaces, or turn the learned one into a kernel first, as in V.svd().kernel()."
            )
        if measure_of(a).has_points_of(measure_of(b)):
            return (
                "Give both sets of pairs the same domain=, or multiply first and project "
                "afterwards."
            )
        return (
            "On data, the second step must start at the points where the first one ends, with the "
            "same weights: with a = from_pairs(x0, x1) and b = from_pairs(x1, x2), write "
            "Koopman(a) @ Koopman(b) or Reweighted(b) @ Reweighted(a). For unrelated samples, "
            "project both on one dictionary with one domain= and multiply their matrices."
        )


def _underlying(functions: Family) -> Family:
    """Return the real dictionary that the functions are linear combinations of."""
    while isinstance(functions, (Span, Parts)):
        functions = functions.basis
    return functions


class DictionaryCoefficients:
    """A column holds coefficients in a dictionary, and each operation ends with a projection.

    The dictionary is first made orthonormal over both ends of all pairs, so that long products stay
    well conditioned. In a space of densities it is multiplied by mu.
    """

    is_matrix_free = False

    def __init__(self, dictionary: Family, moments: Moments) -> None:
        pooled = (moments.xx + moments.yy) / 2
        self.dictionary = dictionary
        self.to_dictionary = whiten(pooled, dictionary.scales)
        self.from_dictionary = self.to_dictionary.T @ pooled
        self._orthonormal = dictionary.linear_combinations(self.to_dictionary)
        self._bases: dict[int, Array] = {}

    def gram(self, space: L2) -> Array:
        """Return the dictionary's Gram matrix in a space."""
        return gram_matrix(base_of(space), self.dictionary, self.dictionary)

    def _project(self, products: Array, space: L2) -> Array:
        """Return the columns of the functions that have these products with the dictionary."""
        if id(space) not in self._bases:
            self._bases[id(space)] = whiten(self.gram(space), self.dictionary.scales)
        basis = self._bases[id(space)]
        return (self.from_dictionary @ basis) @ (basis.T @ products)

    def koopman(self, process: BoundProcess, values: Array) -> Array:
        products = process.moments(self.dictionary).xy @ self.to_dictionary
        return self._project(products, process.start_space) @ values

    def reweighted(self, process: BoundProcess, values: Array) -> Array:
        products = process.moments(self.dictionary).xy.T @ self.to_dictionary
        return self._project(products, process.end_space) @ values

    perron_frobenius = reweighted  # the factor mu is in the dictionary

    def integral(self, operator: KernelOperator, values: Array) -> Array:
        raise UnavailableError(
            f"Data cannot give the integral operator {operator}. Use the spaces of a known kernel."
        )

    def function_of(self, f: ScalarFunction, matrix: Array, space: L2, scale: float) -> Array:
        gram = self.gram(space)
        basis = whiten(gram, self.dictionary.scales)
        columns, rows = self.from_dictionary @ basis, basis.T @ gram @ self.to_dictionary
        return columns @ f.of_matrix(rows @ matrix @ columns, scale) @ rows

    def multiply(self, factor: Function, space: L2, values: Array) -> Array:
        return self.encode(Weighted(self._orthonormal, factor), space) @ values

    def on_densities(self, action: ColumnMap, source: L2, target: L2, values: Array) -> Array:
        return action(values)

    def encode(self, functions: Family, space: L2) -> Array:
        return self._project(gram_matrix(base_of(space), self.dictionary, functions), space)

    def decode(self, values: Array, space: L2) -> Family:
        return lifted(space, self._orthonormal.linear_combinations(values))

    def products(self, functions: Family, space: L2, values: Array) -> Array:
        return gram_matrix(base_of(space), functions, self._orthonormal) @ values


class ObservedDynamics(KnownDynamics):
    """The dynamics of an expression whose steps start at the samples of a dataset."""

    start_space: SampleSpace

    @cached_property
    def mu(self) -> Function:
        return self._density(self.start_space)

    @cached_property
    def nu(self) -> Function:
        return self._density(self.end_space)

    def _density(self, space: L2) -> Function:
        if not isinstance(space, SampleSpace):
            return space.density
        if isinstance(self._dictionary, Steps) and self._dictionary.values is None:
            # Ulam's method comes with its own histogram.
            shares = np.diag(measure_of(space).real_gram(self._dictionary))
            return histogram(
                self._dictionary.partition,
                shares * measure_of(space).dataset.source.effective_pairs,
            )
        return measure_of(space).estimate

    @property
    def samples(self) -> Dataset:
        return measure_of(self.start_space).dataset

    def noise_level(self, dimension: int) -> float:
        return ObservedProcess(self.samples).noise_level(dimension)

    @property
    def lag(self) -> float:
        return self.samples.lag * self.steps

    @property
    def n_pairs(self) -> float:
        return self.samples.source.effective_pairs

    @property
    def boxes(self) -> Partition:
        return self.samples.boxes

    @property
    def support(self) -> tuple[Array, Array]:
        return measure_of(self.start_space).support

    def _flows_of(self, step: Operator, sets: Labelling) -> Array:
        # With the indicators in the dictionary, only the states between the steps are projected.
        indicators, n = SetIndicators(sets, step.domain), len(sets)
        functions = Joined((self._dictionary, indicators)) if self._dictionary else indicators
        return np.maximum(projection_of(step.galerkin(functions.front)).moments.xy[-n:, -n:], 0)


@dataclass(frozen=True, eq=False, repr=False)
class SetIndicators(Family):
    """The indicator function of each of some sets."""

    sets: Labelling
    domain: Domain

    def __len__(self) -> int:
        return len(self.sets)

    def evaluate(self, points: Array) -> Array:
        return np.equal.outer(self.sets.locate(points), np.arange(len(self))) * 1.0


offered_by.register(SampleSpace, lambda space: OnSamples())
bind_process.register(
    Trajectories, lambda data, mu: bind_process(ObservedProcess(dataset_of(data)), mu)
)
