"""The process of a diffusion at equilibrium, seen at equal intervals of time."""

from __future__ import annotations

from itertools import islice

import numpy as np

from ..operators.integrals import flows_on_grid
from ..operators.known import KnownProcess
from ..spaces.domains import Array
from ..spaces.l2 import L2
from ..spaces.mesh import Mesh
from ..spaces.partitions import Labelling
from ..spaces.quadrature import Grid
from .diffusion import DiffusionKernel
from .elements import ElementMesh
from .semigroup import Semigroup

_FLOW_LEVEL = 4  # panels cannot follow the borders of clusters, so one fine grid is used
_CACHED_SEMIGROUPS = 6  # the levels of one refinement


class DiffusionProcess(KnownProcess):
    """A `KnownProcess` whose steps can also be taken by the sparse generator.

    That needs no table of the kernel, which in two dimensions is large and has few correct digits.
    """

    kernel: DiffusionKernel

    def __init__(self, kernel: DiffusionKernel) -> None:
        self.kernel, self.reversible = kernel, kernel.is_reversible
        self.start_space = self.end_space = L2(kernel.invariant_density, name="π")
        self._semigroups: dict[bytes, Semigroup] = {}

    @property
    def is_planar(self) -> bool:
        """Whether the diffusion has two dimensions."""
        return self.kernel.domain.dimension == 2

    @property
    def mesh(self) -> Mesh:
        return self.start_space.density.mesh if self.is_planar else super().mesh

    def semigroup(self, grid: Grid) -> Semigroup:
        """Return the steps on a Gauss grid, which are cached."""
        if grid.key not in self._semigroups:
            if len(self._semigroups) >= _CACHED_SEMIGROUPS:
                self._semigroups.clear()
            coefficients, masses = (
                self.kernel.diffusion.coefficients,
                self.start_space.weights_on(grid),
            )
            self._semigroups[grid.key] = Semigroup(coefficients, grid, masses, self.kernel.time)
        return self._semigroups[grid.key]

    def flows(self, sets: Labelling) -> Array:
        if not self.is_planar:
            return super().flows(sets)
        *_, (_, grid) = islice(ElementMesh.like(self.mesh).grids(), _FLOW_LEVEL + 1)
        step = self.semigroup(grid).apply
        return np.maximum(flows_on_grid(lambda f, _: step(f), self.start_space, sets, grid), 0)
