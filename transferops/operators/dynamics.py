"""The `Dynamics` behind an expression, for its decompositions.

Each fact is found only when it is asked for, since on data it may take a pass.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.functions import Function
from ..spaces.l2 import L2, base_of
from ..spaces.mesh import COMPARISON_PROBES
from ..spaces.partitions import Labelling, Partition
from ..spaces.points import probes
from ..spectral.dynamics import OperatorKind, Samples, refuse_flows
from ..spectral.gap import noise_level
from .action import act_on_grid
from .base import Operator
from .elementary import Multiplication
from .essential import essential_spectrum, multiplier
from .expressions import leaves, unprojected, unwrapped
from .process import BoundProcess
from .projection import discretize_density, integrate_flows
from .properties import kind_of, operator_mesh, processes_of, steps_of
from .transfer import Adjacency, Transfer


class KnownDynamics:
    """The dynamics of an expression, which may have been projected on a dictionary."""

    def __init__(
        self,
        operator: Operator,
        dictionary: Family | None = None,
        kind: OperatorKind | None = None,
    ) -> None:
        self._operator, self._dictionary = operator, dictionary
        self.kind = kind or kind_of(unprojected(operator))
        spaces = base_of(operator.target), base_of(operator.source)
        self.start_space, self.end_space = (
            spaces[::-1] if self.kind is OperatorKind.BACKWARD else spaces
        )
        self._processes = processes_of(operator)
        self._only_process = self._processes[0] if len(self._processes) == 1 else None

    @property
    def mu(self) -> Function:
        return self.start_space.density

    @property
    def nu(self) -> Function:
        return self.end_space.density

    @cached_property
    def support(self) -> tuple[Array, Array]:
        return discretize_density(self.mu, operator_mesh(self._operator))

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

    @property
    def lag(self) -> float:
        return self._only_process.lag * self.steps if self._only_process else 1

    @property
    def n_pairs(self) -> float | None:
        return None

    @property
    def boxes(self) -> Partition | None:
        return None

    @property
    def samples(self) -> Samples | None:
        return None

    @cached_property
    def has_atom(self) -> bool:
        if not self.kind.has_transition_density:
            return False
        points = probes(self._operator.domain, COMPARISON_PROBES)
        values = multiplier(unprojected(self._operator), points)
        return values is not None and bool(values.any())

    def noise_level(self, dimension: int) -> float:
        levels = (
            max(each.noise_level(dimension), _resting_level(each)) for each in self._processes
        )
        return max(levels, default=noise_level(dimension, None))

    @property
    def graph_noise(self) -> float | None:
        return self._only_process.graph_noise if self._only_process else None

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        parts = map(unwrapped, leaves(unprojected(self._operator)))
        graphs = [leaf.graphon for leaf in parts if isinstance(leaf, Adjacency)]
        names = [each.nodes for each in (*self._processes, *graphs)]
        return names[0] if names and all(each == names[0] for each in names[1:]) else None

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
        return integrate_flows(
            partial(act_on_grid, step), self.start_space, operator_mesh(step), sets
        )


def _resting_level(process: BoundProcess) -> float:
    """Return the largest value that the atom alone gives. Resting makes no set a cluster."""
    if not process.atom(probes(process.domain, COMPARISON_PROBES)).any():
        return 0.0
    atom = Function(process.atom, process.domain)
    values = essential_spectrum(Multiplication(atom, L2(process.domain)))
    assert values is not None
    return float(values.max()) + noise_level(1, None)
