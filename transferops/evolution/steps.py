"""The steps of a process that changes in time. Each ends in the space where the next one starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.dataset import Dataset, SampleSpace
from ..data.process import ObservedProcess
from ..kernels.markov_chain import smooth_tests
from ..kernels.transition_kernel import TransitionKernel
from ..networks.graph import Graph, GraphWeight
from ..networks.process import GraphProcess, indicators
from ..operators.known import KnownProcess, check_kernel, reference_masses
from ..spaces.domains import Array
from ..spaces.functions import Derived, Function
from ..spaces.l2 import L2, reciprocal
from ..spaces.mesh import Refined, refine, union
from ..spaces.partitions import Labelling
from ..spaces.quadrature import Grid

_REMEMBERED_GRIDS = 8  # enough for every level of one refinement
_TEST_FREQUENCIES = (1 / 3, 1)  # of the waves whose means show that the densities have converged


def space_name(view: int) -> str:
    """Return the name of a view's density."""
    return f"μ{view}"


class KnownStep(KnownProcess):
    """A known kernel between two views."""

    def __init__(self, kernel: TransitionKernel, start: L2, end: L2) -> None:
        self.kernel, self.start_space, self.end_space, self.reversible = kernel, start, end, False


class KnownDensities:
    """The densities of all views. One sweep gives them on a grid, however many they are."""

    def __init__(self, kernels: Sequence[TransitionKernel], reference: Function) -> None:
        for kernel in kernels:
            check_kernel(kernel)
        self.kernels, self._reference = kernels, reference
        self._masses: dict[bytes, list[Array]] = {}
        meshes = (kernel.quadrature.mesh_for_densities for kernel in kernels)
        self.mesh = (union(meshes) | reference.mesh).without_degree()

    def masses(self, grid: Grid) -> list[Array]:
        """Return each view's distribution on the nodes of a grid."""
        if grid.key not in self._masses:
            if len(self._masses) >= _REMEMBERED_GRIDS:
                self._masses.clear()
            found = [reference_masses(self._reference, grid)]
            found[0] = found[0] / found[0].sum()
            for kernel in self.kernels:  # with curves, a mass of zero can come out negative
                found.append(np.abs(found[-1] @ kernel.markov_chain(grid).matrix))
            self._masses[grid.key] = found
        return self._masses[grid.key]

    @cached_property
    def converged(self) -> Refined[Array]:
        """The result of refining the grid until it resolves every density."""

        def integrals(grid: Grid) -> Array:
            return np.array(self.masses(grid)) @ smooth_tests(grid, _TEST_FREQUENCIES)

        return refine(self.mesh, integrals, lambda new, old: np.abs(new - old).max())

    def steps(self) -> list[KnownStep]:
        """Return the processes that join the views."""
        total = reference_masses(self._reference, self.converged.grid).sum()
        densities = [self._reference / total, *map(self._after, range(len(self.kernels)))]
        spaces = [L2(density, name=space_name(t)) for t, density in enumerate(densities)]
        return [KnownStep(kernel, *spaces[t : t + 2]) for t, kernel in enumerate(self.kernels)]

    def _after(self, step: int) -> Function:
        mesh, grid = self.converged.mesh, self.converged.grid
        anywhere = self.kernels[step].quadrature.density_after(
            lambda grid: self.masses(grid)[step], mesh, grid
        )
        return Derived(
            anywhere, mesh.domain, lambda: mesh, lambda g: self.masses(g)[step + 1] / g.weights
        )


class GraphStep(GraphProcess):
    """The walk on one graph of a sequence, which may also jump to any of the `targets`.

    It jumps as if every node had further edges, whose weights add up to `teleportation` times the
    mean degree. From a node that no edge leaves, it always jumps.
    """

    reversible = False

    def __init__(
        self, graph: Graph, view: int, start: L2, targets: Array, teleportation: float
    ) -> None:
        self.graph, self.weight, self._matrix = graph, GraphWeight(graph), graph.adjacency
        degrees = self._matrix.sum(axis=1)
        totals = degrees + teleportation * degrees[degrees > 0].mean()
        self._inverse_degrees = reciprocal(totals)[:, None]
        self._jumping = np.where(totals > 0, (totals - degrees) * reciprocal(totals), 1)
        self._jump = targets / targets.sum()
        self._masses = start.density.evaluate(self.weight.intervals.centers) / len(graph)
        following = self.backward(self._masses[:, None])[:, 0]
        self.start_space, self.end_space = start, self._space(following, space_name(view + 1))

    def forward(self, values: Array) -> Array:
        jumps = np.outer(self._jumping, self._jump @ values)
        return self._inverse_degrees * (self._matrix @ values) + jumps

    def backward(self, masses: Array) -> Array:
        jumps = np.outer(self._jump, self._jumping @ masses)
        return self._matrix.T @ (self._inverse_degrees * masses) + jumps

    def flows(self, sets: Labelling) -> Array:
        member = indicators(sets.locate(self.weight.intervals.centers), len(sets))
        return member.T @ (self._masses[:, None] * self.forward(member.toarray()))

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = GraphProcess.__hash__


@dataclass(frozen=True, repr=False)
class ObservedStep(ObservedProcess):
    """Observed pairs whose ends count as a sample of the view where the `following` ones start."""

    following: Dataset

    @cached_property
    def end_space(self) -> SampleSpace:
        return SampleSpace(self.dataset, is_start=False, equal_to=self.following.start_space)

    @property
    def reversible(self) -> bool:
        return False
