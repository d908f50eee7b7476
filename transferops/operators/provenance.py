"""The `Dynamics` behind an expression, for its decompositions.

Each fact is found only when it is asked for, since on data it may take a pass.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..data.dataset import Dataset, SampleSpace
from ..data.density import histogram
from ..networks.process import GraphProcess
from ..spaces.domains import Array, Domain
from ..spaces.function_sets import Functions, Joined
from ..spaces.functions import Function
from ..spaces.l2 import L2
from ..spaces.nodes import node_intervals
from ..spaces.partitions import Labelling, Partition
from ..spaces.piecewise import Steps
from ..spectral.dynamics import Dynamics, OperatorKind, refuse_flows
from ..spectral.gap import noise_of_graph
from .action import act_on_grid
from .base import Operator
from .expressions import leaves, unprojected, unwrapped
from .integrals import discretize_density, integrate_flows
from .known import KnownProcess
from .properties import kind_of, mesh_of, processes_of, steps_of
from .transfer import Adjacency, Transfer


def dynamics_of(operator: Operator, dictionary: Functions | None = None) -> Dynamics:
    """Return the dynamics of an expression, which may have been projected on a dictionary."""
    kind, spaces = kind_of(unprojected(operator)), (operator.target.base, operator.source.base)
    start, end = spaces[::-1] if kind is OperatorKind.BACKWARD else spaces
    if isinstance(start, SampleSpace):
        return ObservedDynamics(operator, kind, start, end, dictionary)
    return KnownDynamics(operator, kind, start, end, dictionary)


class ExpressionDynamics:
    """What known and observed dynamics share."""

    def __init__(
        self,
        operator: Operator,
        kind: OperatorKind,
        start: L2,
        end: L2,
        dictionary: Functions | None,
    ) -> None:
        self.kind, self._operator, self._dictionary = kind, operator, dictionary
        self._start, self._end = start, end
        self._processes = processes_of(operator)
        self._only_process = self._processes[0] if len(self._processes) == 1 else None

    @cached_property
    def mu(self) -> Function:
        return self._density(self._start)

    @cached_property
    def nu(self) -> Function:
        return self._density(self._end)

    def _density(self, space: L2) -> Function:
        if not isinstance(space, SampleSpace):
            return space.density
        if isinstance(self._dictionary, Steps) and self._dictionary.values is None:
            # Ulam's method comes with its own histogram.
            shares = np.diag(space.real_gram(self._dictionary))
            return histogram(
                self._dictionary.partition, shares * space.dataset.source.effective_pairs
            )
        return space.estimate

    @cached_property
    def reversible(self) -> bool:
        balanced = bool(self._processes) and all(each.reversible for each in self._processes)
        return balanced and self._operator.is_self_adjoint

    @cached_property
    def steps(self) -> float:
        """How many steps of the process the operator spans."""
        # With several processes in a row, one step is the whole sequence.
        steps = steps_of(unprojected(self._operator)) if self._only_process else 1
        return steps if steps % 1 else int(steps)

    def flows(self, sets: Labelling) -> Array:
        step = unprojected(self._operator)
        if self.kind.has_transition_density:
            is_plain = isinstance(unwrapped(step), Transfer)
        else:
            is_plain = self.steps == 1
        if self._only_process and is_plain:
            return self._only_process.flows(sets)
        if not self.kind.is_markov:
            refuse_flows()
        step = step.dual.adjoint if step.source.predual else step
        return self._flows_of(step.adjoint if self.kind is OperatorKind.BACKWARD else step, sets)

    def _flows_of(self, step: Operator, sets: Labelling) -> Array:
        """Return the products of the sets' indicators with their images."""
        raise NotImplementedError

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        parts = map(unwrapped, leaves(unprojected(self._operator)))
        graphs = [leaf.graphon for leaf in parts if isinstance(leaf, Adjacency)]
        names = [each.nodes for each in (*self._processes, *graphs)]
        return names[0] if names and all(each == names[0] for each in names[1:]) else None

    @cached_property
    def graph_noise(self) -> float | None:
        process = self._only_process
        if isinstance(process, GraphProcess):
            return noise_of_graph(process.graph.adjacency)
        if isinstance(process, KnownProcess) and process.nodes:
            middles = node_intervals(len(process.nodes)).centers
            return noise_of_graph(process.kernel.weight.table(middles, middles))
        return None


class KnownDynamics(ExpressionDynamics):
    """The dynamics of an expression in known kernels."""

    n_pairs = boxes = dataset = None

    @property
    def lag(self) -> float:
        return self._only_process.lag * self.steps if self._only_process else 1

    @cached_property
    def support(self) -> tuple[Array, Array]:
        return discretize_density(self.mu, mesh_of(self._operator))

    def _flows_of(self, step: Operator, sets: Labelling) -> Array:
        return integrate_flows(partial(act_on_grid, step), self._start, mesh_of(step), sets)


class ObservedDynamics(ExpressionDynamics):
    """The dynamics of an expression whose steps start at the samples of a dataset."""

    _start: SampleSpace

    @property
    def dataset(self) -> Dataset:
        return self._start.dataset

    @property
    def lag(self) -> float:
        return self.dataset.lag * self.steps

    @property
    def n_pairs(self) -> float:
        return self.dataset.source.effective_pairs

    @property
    def boxes(self) -> Partition:
        return self.dataset.boxes

    @property
    def support(self) -> tuple[Array, Array]:
        return self._start.support

    def _flows_of(self, step: Operator, sets: Labelling) -> Array:
        # With the indicators in the dictionary, only the states between the steps are projected.
        indicators, n = SetIndicators(sets, step.domain), len(sets)
        functions = Joined((self._dictionary, indicators)) if self._dictionary else indicators
        return np.maximum(step.galerkin(functions).projection.moments.xy[-n:, -n:], 0)


@dataclass(frozen=True, eq=False, repr=False)
class SetIndicators(Functions):
    """The indicator function of each of some sets."""

    sets: Labelling
    domain: Domain

    def __len__(self) -> int:
        return len(self.sets)

    def evaluate(self, points: Array) -> Array:
        return np.equal.outer(self.sets.locate(points), np.arange(len(self))) * 1.0
