"""The views of known laws, whose integrals are computed by quadrature."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np

from ..kernels.markov_chain import smooth_tests
from ..kernels.random_walk import walk_of
from ..kernels.sampling import fine_boxes
from ..operators.known import KnownProcess, check_kernel, reference_masses
from ..runtime.caching import cached_property, with_latest
from ..spaces.domains import Array, same_domain
from ..spaces.families import Family
from ..spaces.functions import Derived, Function, FunctionLike, as_function, mesh_of, values_at
from ..spaces.l2 import L2
from ..spaces.mesh import Refined, refine, union
from ..spaces.partitions import Partition
from ..spaces.piecewise import interpolate
from ..spaces.quadrature import Grid
from ..spectral.gap import MOST_CLUSTERS
from ..tables import counted
from .projection import Projected
from .views import (
    Discretized,
    Items,
    Locate,
    SlowPart,
    Solution,
    StepSpectra,
    on_nodes,
    padded,
    settled,
    space_name,
)

_REMEMBERED_GRIDS = 8  # enough for every level of one refinement
_TEST_FREQUENCIES = (1 / 3, 1)  # of the waves whose means show that the densities have converged
_NEGLIGIBLE_MASS = 1e-12  # a point with a smaller share takes no part in the clustering
_TAIL_MASS = 1e-9  # at a node with less, a function is more exact as the image of its neighbours
_TAIL_ROUNDS = 2
_SAME_KERNEL = 1e-10  # a smaller relative difference is rounding
_SMALLEST_DIVISOR = 1e-3  # dividing an image by a smaller value would magnify its errors


class KnownDensities:
    """The densities of all views. One sweep gives them on a grid, however many they are."""

    def __init__(self, laws: Sequence[KnownProcess], reference: Function) -> None:
        self._laws, self._reference = laws, reference
        self.kernels = kernels = [law.kernel for law in laws]
        for kernel in kernels:
            check_kernel(kernel)
        self._masses: dict[bytes, list[Array]] = {}
        meshes = (walk_of(kernel).mesh_for_densities for kernel in kernels)
        self.mesh = (union(meshes) | mesh_of(reference)).without_degree()

    def masses(self, grid: Grid) -> list[Array]:
        """Return each view's distribution on the nodes of a grid."""
        if (found := self._masses.get(grid.key)) is None:
            found = [reference_masses(self._reference, grid)]
            found[0] = found[0] / found[0].sum()
            for kernel in self.kernels:  # with curves, a mass of zero can come out negative
                found.append(np.abs(found[-1] @ walk_of(kernel).markov_chain(grid).matrix))
            self._masses = with_latest(self._masses, grid.key, found, _REMEMBERED_GRIDS)
        return found

    @cached_property
    def converged(self) -> Refined[Array]:
        """The result of refining the grid until it resolves every density."""

        def integrals(grid: Grid) -> Array:
            return np.array(self.masses(grid)) @ smooth_tests(grid, _TEST_FREQUENCIES)

        return refine(self.mesh, integrals, lambda new, old: np.abs(new - old).max())

    def steps(self) -> list[KnownProcess]:
        """Return the processes that join the views."""
        total = reference_masses(self._reference, self.converged.grid).sum()
        densities = [self._reference / total, *map(self._after, range(len(self.kernels)))]
        spaces = [L2(density, name=space_name(t)) for t, density in enumerate(densities)]
        return [law.between(*spaces[t : t + 2]) for t, law in enumerate(self._laws)]

    def _after(self, step: int) -> Function:
        mesh, grid = self.converged.mesh, self.converged.grid
        anywhere = walk_of(self.kernels[step]).density_after(
            lambda grid: self.masses(grid)[step], mesh, grid
        )
        return Derived(
            anywhere, mesh.domain, lambda: mesh, lambda g: self.masses(g)[step + 1] / g.weights
        )


class KnownViews:
    """The `Views` and the `Method` of kernels. All views share one grid, which is refined."""

    notes: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    is_network = has_trajectories = False

    def __init__(self, laws: Sequence[KnownProcess], reference: FunctionLike | None) -> None:
        domain = reduce(same_domain, (law.domain for law in laws))
        self._densities = KnownDensities(
            laws, as_function(1 if reference is None else reference, domain)
        )
        self.processes, self.method = self._densities.steps(), self
        self._of_width = cache(self._slow_part)

    @property
    def description(self) -> str:
        return f"{counted(len(self.processes), 'known step')} on {self.processes[0].domain!r}"

    @property
    def points(self) -> Array:
        return self._boxes.centers

    def projected(self, functions: Family, choice: str) -> Projected:
        return Projected(self.processes, functions, choice, self.step_spectra)

    def _discretized(self, grid: Grid) -> Discretized:
        matrices = [step.markov_chain(grid).matrix for step in self.processes]
        return _on_grid(matrices, self._densities.masses(grid), grid)

    def leading(self, k: int) -> Solution:
        def solve(grid: Grid) -> Solution:
            discretized = self._discretized(grid)
            return Solution(discretized, discretized.leading(k))

        def change(new: Solution, old: Solution) -> float:
            return float(np.abs(new.vectors.values - old.vectors.values).max())

        # So many nodes have k spatial values that are not negative.
        least = -(-k // ((len(self.processes) + 2) // 2)) + 1
        found = refine(self._densities.converged.mesh, solve, change, least)
        solution = found.checked("The eigenvalues")
        error = max(found.error, float(solution.vectors.residuals.max()) ** 2)
        return replace(self._with_tails(solution, found.grid), error=error)

    def _with_tails(self, solution: Solution, grid: Grid) -> Solution:
        values, parts = solution.vectors.values, solution.vectors.parts
        factors = (values > _SMALLEST_DIVISOR) / np.maximum(values, _SMALLEST_DIVISOR)
        tails = [masses[:, None] < _TAIL_MASS for masses in self._densities.masses(grid)]
        for _ in range(_TAIL_ROUNDS):
            images = solution.discretized.matrix.multiply(parts)
            parts = [np.where(t, factors * new, old) for t, new, old in zip(tails, images, parts)]
        return replace(solution, vectors=replace(solution.vectors, parts=parts))

    def slow_part(self, clusters: int | None) -> SlowPart:
        return self._of_width(max(clusters or 0, MOST_CLUSTERS))

    def _slow_part(self, width: int) -> SlowPart:
        nodal = self._discretized(self._densities.converged.grid)
        functions = replace(nodal, matrix=nodal.matrix.dense()).slow_functions(width)
        return SlowPart(self.step_spectra(width), functions)

    def step_spectra(self, width: int) -> StepSpectra:
        """Return so many singular values of each step, from its settled start."""
        converged = self._densities.converged
        converged.checked("The densities of the views")
        grid, values, repeats = converged.grid, list[Array](), list[int]()
        masses, later = self._densities.masses(grid), None
        # Equal steps share the values of the last of them, whose start has settled the most.
        for t in reversed(range(len(self.processes))):
            matrix = self.processes[t].markov_chain(grid).matrix
            if later is not None and np.allclose(matrix, later, _SAME_KERNEL, 0):
                repeats.append(t + 1)
                values.append(values[-1])
                continue
            start, later = settled(masses[t], matrix), matrix
            single = _on_grid([matrix], [start, np.abs(start @ matrix)], grid).matrix.dense()
            values.append(np.linalg.svd(single.steps[0], compute_uv=False))
        noise = np.maximum(
            [step.noise_level(len(grid)) for step in self.processes], converged.error
        )
        pairs = np.full(len(values), np.inf)
        return StepSpectra(padded(values[::-1], width), pairs, noise, repeats=tuple(repeats))

    @cached_property
    def _boxes(self) -> Partition:
        return fine_boxes(self._densities.converged.mesh)

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        names = {kernel.nodes for kernel in self._densities.kernels}
        nodes = names.pop() if len(names) == 1 else None
        return nodes if nodes and len(nodes) == self.n_items else None

    @property
    def n_items(self) -> int:
        return len(self._boxes)

    def items(self, view: int) -> Items:
        return Items(self._boxes.centers, np.arange(self.n_items))

    def support(self, view: int) -> tuple[Array, Array]:
        space = self.processes[view - 1].end_space if view else self.processes[0].start_space
        masses = values_at(space.density, self._boxes.centers) * self._boxes.volumes
        kept = masses > _NEGLIGIBLE_MASS * masses.sum()
        return self._boxes.centers[kept], masses[kept] / masses[kept].sum()

    def carried(self, step: int, locate: Locate, count: int) -> tuple[Array, Array]:
        grid = self._densities.converged.grid
        starts = np.eye(count)[locate(grid.points)] * self._densities.masses(grid)[step][:, None]
        matrix = self.processes[step].markov_chain(grid).matrix
        return grid.points, np.maximum(matrix.T @ starts, 0)


def _on_grid(matrices: Sequence[Array], masses: Sequence[Array], grid: Grid) -> Discretized:
    walks = [(matrix.dot, matrix.T.dot) for matrix in matrices]
    return on_nodes(walks, masses, partial(interpolate, grid))
