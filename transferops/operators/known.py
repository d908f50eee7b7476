"""The process of a known kernel, whose integrals are computed by quadrature."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..errors import InputError, warn
from ..kernels.markov_chain import MarkovChain
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Derived, Function
from ..spaces.l2 import L2
from ..spaces.mesh import Mesh, refine
from ..spaces.partitions import Labelling
from ..spaces.points import describe
from ..spaces.quadrature import Grid
from ..spectral.galerkin import Moments
from .integrals import integrate_flows, integrate_moments

_UNRELIABLE_ERROR = 0.05  # above this, wrong results can agree from one grid to the next
_NORMALIZED = 1e-12  # a density whose integral is this close to 1 is used as it is
_INVARIANT = 1e-9  # relative change under which a step leaves the density as it was


class KnownProcess:
    """The `Process` of a transition kernel with a reference density mu.

    With no density it uses the invariant one, or the uniform one if that is not unique.
    """

    def __init__(self, kernel: TransitionKernel, mu: Function | None = None) -> None:
        self.kernel = kernel
        check_kernel(kernel)
        if mu is None and not kernel.quadrature.support.is_irreducible:
            mu = _reference_of_parts(kernel)
        # Looking into the cache avoids computing an invariant density that nobody asked for.
        if mu is None or mu is vars(kernel).get("invariant_density"):
            self.start_space = self.end_space = L2(kernel.invariant_density, name="π")
            self.reversible = kernel.is_reversible
        else:
            self._start_from(mu)

    def _start_from(self, mu: Function) -> None:
        """Normalise mu, and find nu = P mu."""
        mesh = (self.kernel.quadrature.mesh_for_densities | mu.mesh).without_degree()
        total = refine(mesh, lambda grid: reference_masses(mu, grid).sum())
        normalized = abs(total.value - 1) < _NORMALIZED
        self.start_space = L2(mu if normalized else mu / total.value, name="μ")
        masses, chain = self.start_space.weights_on(total.grid), self.markov_chain(total.grid)
        if np.allclose(masses @ chain.matrix, masses, rtol=_INVARIANT, atol=0):
            self.end_space, self.reversible = self.start_space, chain.balances(masses)
            return

        def on_grid(grid: Grid) -> Array:
            # With curves, a density that is zero except for rounding can come out negative.
            return (
                np.abs(self.start_space.weights_on(grid) @ self.markov_chain(grid).matrix)
                / grid.weights
            )

        anywhere = self.kernel.quadrature.density_after(
            self.start_space.weights_on, total.mesh, total.grid
        )
        nu = Derived(anywhere, self.kernel.domain, lambda: total.mesh, on_grid)
        self.end_space, self.reversible = L2(nu, name="ν"), False

    @property
    def lag(self) -> int:
        return self.kernel.lag

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        return self.kernel.nodes

    @property
    def mesh(self) -> Mesh:
        return self.kernel.mesh | self.start_space.density.mesh

    def markov_chain(self, grid: Grid) -> MarkovChain:
        return self.kernel.markov_chain(grid)

    def _step(self, values: Array, grid: Grid) -> Array:
        return self.markov_chain(grid).matrix @ values

    def moments(self, functions: Functions) -> Moments:
        mesh = self.mesh | self.end_space.density.mesh
        return integrate_moments(self._step, self.end_space, self.start_space, mesh, functions)

    def flows(self, sets: Labelling) -> Array:
        return integrate_flows(self._step, self.start_space, self.mesh.without_degree(), sets)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, KnownProcess):
            return NotImplemented
        return self.kernel is other.kernel and self.start_space == other.start_space

    def __hash__(self) -> int:
        return id(self.kernel)

    def __repr__(self) -> str:
        return repr(self.kernel)


def check_kernel(kernel: TransitionKernel) -> None:
    """Refuse a degree of zero, and warn if the kernel's integrals are far from converged."""
    if kernel.converged_quadrature.error > _UNRELIABLE_ERROR:
        kernel.converged_quadrature.checked("The quadrature of the kernel")
    kernel.markov_chain(kernel.converged_quadrature.grid)


def _reference_of_parts(kernel: TransitionKernel) -> Function:
    """Choose the reference density of a walk that has several invariant ones, or none."""
    if kernel.nodes and kernel.weight.is_symmetric:  # the degree is the usual choice for a graph
        return Derived(kernel.quadrature.degrees, kernel.domain, lambda: kernel.mesh)
    warn(
        "The walk cannot go from everywhere to everywhere, so it has no unique positive "
        "invariant density. The reference density is uniform; pass reference= for another."
    )
    return Function(1, kernel.domain)


def reference_masses(mu: Function, grid: Grid) -> Array:
    """Return a density times the weights of a grid, and refuse one that is not positive."""
    values = mu.on_grid(grid)
    if np.iscomplexobj(values) or values.min() < 0 or values.max() == 0:
        raise InputError(
            f"A reference density must be positive, but this one is {values.min():.6g} at "
            f"x = {describe(grid.points[values.argmin()])}."
        )
    return values * grid.weights
