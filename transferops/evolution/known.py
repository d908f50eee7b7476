"""The views of known kernels, whose integrals are computed by quadrature."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial, reduce

import numpy as np

from ..kernels.random_walk import fine_boxes
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array, same_domain
from ..spaces.functions import FunctionLike, as_function
from ..spaces.mesh import refine
from ..spaces.partitions import Partition
from ..spaces.piecewise import interpolate
from ..spaces.quadrature import Grid
from ..spectral.gap import MOST_CLUSTERS, noise_level
from .nodal import on_nodes
from .settling import settled
from .steps import KnownDensities
from .views import Discretized, Items, Locate, SlowPart, Solution, StepSpectra, padded

_NEGLIGIBLE_MASS = 1e-12  # a point with a smaller share takes no part in the clustering
_TAIL_MASS = 1e-9  # at a node with less, a function is more exact as the image of its neighbours
_TAIL_ROUNDS = 2
_SAME_KERNEL = 1e-10  # a smaller relative difference is rounding
_SMALLEST_DIVISOR = 1e-3  # dividing an image by a smaller value would magnify its errors


class KnownViews:
    """The `Views` and the `Method` of kernels. All views share one grid, which is refined."""

    notes: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()

    def __init__(self, kernels: Sequence[TransitionKernel], reference: FunctionLike) -> None:
        domain = reduce(same_domain, (kernel.domain for kernel in kernels))
        self._densities = KnownDensities(kernels, as_function(reference, domain))
        self.processes, self.method = self._densities.steps(), self
        self._of_width = cache(self._slow_part)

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
        noise = np.full(len(values), max(noise_level(1, None), converged.error))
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
        masses = space.density.evaluate(self._boxes.centers) * self._boxes.volumes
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
