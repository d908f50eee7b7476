"""The setting of a known kernel, for any reference density."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.moments import Labelling
from ..data.trajectories import Trajectories
from ..errors import InputError, UnavailableError, warn
from ..kernels.graphon import Graphon
from ..kernels.random_walk import fine_boxes
from ..kernels.transition_kernel import TransitionKernel
from ..spaces.domains import Array, describe
from ..spaces.functions import Derived, Function, as_function
from ..spaces.l2 import L2
from ..spaces.mesh import Mesh, refine
from ..spaces.partitions import Cells
from ..spaces.piecewise import partition_mesh
from ..spaces.quadrature import Grid
from .protocol import Setting


def setting_of(process: Any, reference: Any) -> Setting:
    """Join a graphon, a kernel or trajectories with a reference density."""
    if isinstance(process, Trajectories):
        if reference is not None:
            raise UnavailableError(
                "Data cannot give another reference density than the sample's own. "
                "To reweight the sample, pass weights= to Trajectories."
            )
        return process._setting
    kernel = process.kernel if isinstance(process, Graphon) else process
    if not isinstance(kernel, TransitionKernel):
        raise InputError(
            f"A process is a Graphon, a TransitionKernel or Trajectories, not "
            f"{type(process).__name__}. Wrap samples as Trajectories(x), a formula as Graphon(w)."
        )
    if (
        kernel.converged_quadrature.error > 0.05
    ):  # so coarse that wrong answers can agree from grid to grid
        kernel.converged_quadrature.checked("The quadrature of the kernel")
    if reference is None:
        if kernel.markov_chain(kernel.converged_quadrature.grid).is_irreducible:
            return KnownSetting(kernel, kernel.invariant_density)
        warn(
            "The walk cannot go from everywhere to everywhere, so it has no unique positive "
            "invariant density. The reference density is uniform; pass reference= for another."
        )
        reference = 1
    reference = reference.density if isinstance(reference, L2) else reference
    return KnownSetting(kernel, as_function(reference, kernel.domain))


class KnownSetting(Setting):
    """A kernel with a reference density mu, and its image nu = P mu."""

    def __init__(self, kernel: TransitionKernel, mu: Function) -> None:
        self.process = kernel
        self.mesh: Mesh = (kernel.mesh | mu.mesh).curved()
        if mu is vars(kernel).get("invariant_density"):
            self.before = self.after = L2(mu, name="π")
            self.reversible = kernel.is_reversible
            return
        found = refine(self.mesh, lambda grid: _masses(mu, grid).sum())
        grid, chain = found.grid, kernel.markov_chain(found.grid)
        self.before = L2(mu if abs(found.value - 1) < 1e-12 else mu / found.value, name="μ")
        masses = self.before.weights_on(grid)
        if np.allclose(masses @ chain.matrix, masses, rtol=1e-9, atol=0):
            self.after, self.reversible = self.before, chain.balances(masses)
            return
        nu = Derived(
            kernel.density_after_step(grid.points, masses),
            kernel.domain,
            lambda: found.mesh,
            lambda grid: (
                self.before.weights_on(grid) @ kernel.markov_chain(grid).matrix / grid.weights
            ),
        )
        self.after, self.reversible = L2(nu, name="ν"), False

    def flows(self, sets: Labelling) -> Array:
        return flows_of(
            sets, self.mesh, self.before, lambda f, g: self.process.markov_chain(g).matrix @ f
        )


def support_of(density: Function, mesh: Mesh) -> tuple[Array, Array]:
    """Return fine points and their weights, which together stand for a known density."""
    line = mesh.domain.dimension == 1 and mesh.degree != 0
    boxes = mesh.cells(2048)[0] if line else fine_boxes(mesh)
    weights = density.evaluate(boxes.centers) * boxes.volumes
    return boxes.centers[weights > 0], weights[weights > 0] / weights.sum()


def flows_of(sets: Labelling, mesh: Mesh, space: L2, step: Callable[[Array, Grid], Array]) -> Array:
    """Return the inner products of each set's indicator with the image of each under a step."""

    def compute(grid: Grid) -> Array:
        member = np.equal.outer(sets.locate(grid.points), np.arange(len(sets))) * 1.0
        return (member.T * space.weights_on(grid)) @ step(member, grid)

    if isinstance(sets, Cells):
        return refine(mesh | partition_mesh(sets), compute).value
    # No panels follow curved borders, so refining would gain little for its price.
    return compute(Grid.midpoints(fine_boxes(mesh)))


def _masses(mu: Function, grid: Grid) -> Array:
    values = mu.on_grid(grid)
    if np.iscomplexobj(values) or values.min() < 0 or values.max() == 0:
        raise InputError(
            f"A reference density must be positive, but this one is {values.min():.6g} at "
            f"x = {describe(grid.points[values.argmin()])}."
        )
    return values * grid.weights
