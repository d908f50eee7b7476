"""Processes with a known law, whose integrals are computed by quadrature."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np

from ..errors import InputError, warn
from ..kernels.bivariate import BivariateFunction
from ..kernels.graphon import Graphon
from ..kernels.markov_chain import MarkovChain
from ..kernels.random_walk import walk_of
from ..kernels.transition_kernel import TransitionKernel, kernel_from_weight
from ..runtime.caching import cached_property
from ..spaces.callables import FunctionLike
from ..spaces.domains import Array, Domain
from ..spaces.families import Family
from ..spaces.functions import Derived, Function, as_function, mesh_of, values_on
from ..spaces.l2 import L2, reciprocal, weights_on
from ..spaces.mesh import Mesh, refine
from ..spaces.partitions import Labelling
from ..spaces.piecewise import interpolant, node_intervals
from ..spaces.points import describe
from ..spaces.quadrature import Grid
from ..spectral.galerkin import Moments
from ..spectral.gap import noise_of_graph
from .process import BoundProcess, Kernel, Process, bind_process, declared_mesh
from .projection import integrate_flows, integrate_moments

_UNRELIABLE_ERROR = 0.05  # above this, wrong results can agree from one grid to the next
_NORMALIZED = 1e-12  # a density whose integral is this close to 1 is used as it is
_INVARIANT = 1e-9  # relative change under which a step leaves the density as it was
_ROW_SUM = 1e-5  # by how much a row of a converged matrix may differ from 1
_ROUNDING = 1e-12  # of a probability


class KnownProcess(BoundProcess):
    """A transition kernel with a reference density mu.

    With no density it uses the invariant one, or the uniform one if that is not unique. The spaces
    are found when they are first used.
    """

    def __init__(self, kernel: TransitionKernel, mu: FunctionLike | None = None) -> None:
        self.kernel, self._mu = kernel, None if mu is None else as_function(mu, kernel.domain)

    def starting_from(self, reference: FunctionLike) -> KnownProcess:
        return KnownProcess(self.kernel, reference)

    def between(self, start: L2, end: L2) -> KnownProcess:
        """Return the same law between two spaces, of which the second follows from the first."""
        process = self.starting_from(start.density)
        process._spaces = start, end, False
        return process

    @cached_property
    def _spaces(self) -> tuple[L2, L2, bool]:  # type: ignore[override]
        kernel, mu = self.kernel, self._mu
        check_kernel(kernel)
        if mu is None and not walk_of(kernel).support.is_irreducible:
            mu = _reference_of_parts(kernel)
        # Looking into the cache avoids computing an invariant density that nobody asked for.
        if mu is None or mu is vars(kernel).get("invariant_density"):
            space = L2(kernel.invariant_density, name="π")
            return space, space, kernel.is_reversible
        return self._spaces_from(mu)

    def _spaces_from(self, mu: Function) -> tuple[L2, L2, bool]:
        """Normalise mu, and find nu = P mu."""
        mesh = (walk_of(self.kernel).mesh_for_densities | mesh_of(mu)).without_degree()
        total = refine(mesh, lambda grid: reference_masses(mu, grid).sum())
        start = L2(mu if abs(total.value - 1) < _NORMALIZED else mu / total.value, name="μ")
        masses, chain = weights_on(start, total.grid), self.markov_chain(total.grid)
        if np.allclose(masses @ chain.matrix, masses, rtol=_INVARIANT, atol=0):
            return start, start, chain.balances(masses)

        def on_grid(grid: Grid) -> Array:
            # With curves, a density that is zero except for rounding can come out negative.
            return np.abs(weights_on(start, grid) @ self.markov_chain(grid).matrix) / grid.weights

        anywhere = walk_of(self.kernel).density_after(
            partial(weights_on, start), total.mesh, total.grid
        )
        nu = Derived(anywhere, self.domain, lambda: total.mesh, on_grid)
        return start, L2(nu, name="ν"), False

    @property
    def domain(self) -> Domain:
        return self.kernel.domain

    @property
    def lag(self) -> int:
        return self.kernel.lag

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        return self.kernel.nodes

    @property
    def graph_noise(self) -> float | None:
        if not self.nodes:
            return None
        middles = node_intervals(len(self.nodes)).centers
        return noise_of_graph(walk_of(self.kernel).weight.table(middles, middles))

    @property
    def mesh(self) -> Mesh:
        return walk_of(self.kernel).mesh | mesh_of(self.start_space.density)

    @property
    def mesh_for_densities(self) -> Mesh:
        mesh = super().mesh_for_densities
        return mesh | walk_of(self.kernel).mesh_for_densities if mesh.curves else mesh

    def transition_density(self) -> Kernel | None:
        walk = walk_of(self.kernel)
        if not walk.weight.is_cheap:
            return None
        degree = interpolant(walk.mesh, lambda grid: walk.markov_chain(grid).degrees)
        return lambda x, y: walk.weight.broadcast(x, y) * reciprocal(degree(x))

    def markov_chain(self, grid: Grid) -> MarkovChain:
        return walk_of(self.kernel).markov_chain(grid)

    def _step(self, values: Array, grid: Grid) -> Array:
        return self.markov_chain(grid).matrix @ values

    def moments(self, functions: Family) -> Moments:
        mesh = self.mesh | mesh_of(self.end_space.density)
        return integrate_moments(self._step, self.end_space, self.start_space, mesh, functions)

    def flows(self, sets: Labelling) -> Array:
        return integrate_flows(self._step, self.start_space, self.mesh.without_degree(), sets)

    @property
    def _law(self) -> object:
        """The object that the user gave. Two processes are equal only if they share it."""
        return self.kernel

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, KnownProcess):
            return NotImplemented
        return self._law is other._law and self.start_space == other.start_space

    def __hash__(self) -> int:
        return id(self._law)

    def __repr__(self) -> str:
        return repr(self._law)


class MatrixWeight(BivariateFunction):
    """The law of a user's process, which is known only by its matrices."""

    is_cheap = is_symmetric = False
    has_curves = True  # as with curves, densities must come from the matrices, and not from a table

    def __init__(self, process: Process) -> None:
        self.process, self._mesh = process, declared_mesh(process)
        self.domain = self._mesh.domain

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    def matrix(self, grid: Grid) -> Array:
        found = np.array(self.process.transition_matrix(grid.points.copy(), grid.weights.copy()))
        method = f"{type(self.process).__name__}.transition_matrix"
        if found.shape != (len(grid),) * 2 or found.dtype.kind not in "iuf":
            raise InputError(
                f"For {len(grid)} nodes, {method} must return a square array of real numbers, but "
                f"it returned the shape {found.shape} and the type {found.dtype}."
            )
        if not (found.min() >= -_ROUNDING and found.max() < np.inf):
            cause = "negative" if found.min() < 0 else "not finite"
            raise InputError(f"{method} must return probabilities, but some are {cause}.")
        return found.astype(float, copy=False)


class UserProcess(KnownProcess):
    """A user's subclass of `Process`, with a reference density."""

    def __init__(self, given: Process, mu: FunctionLike | None = None) -> None:
        super().__init__(kernel_from_weight(MatrixWeight(given)), mu)
        self._given = given
        self._check_matrices()

    def starting_from(self, reference: FunctionLike) -> UserProcess:
        return UserProcess(self._given, reference)

    @property
    def _law(self) -> Process:
        return self._given

    def atom(self, x: Array) -> Array:
        values = np.asarray(self._given.atom(x), dtype=float)
        if values.shape not in ((), (len(x),)) or not np.all((values >= 0) & (values <= 1)):
            raise InputError(
                f"{type(self._given).__name__}.atom must return one probability, from 0 to 1, for "
                "each point."
            )
        return np.broadcast_to(values, len(x))

    def noise_level(self, dimension: int) -> float:
        return self._given.noise_level(dimension)

    def _check_matrices(self) -> None:
        """Refuse rows that do not sum to 1, and a diagonal that contradicts the atom."""
        name, converged = type(self._given).__name__, walk_of(self.kernel).quadrature
        sums = walk_of(self.kernel).chain(converged.grid).degrees
        worst = np.abs(sums - 1).argmax()
        if abs(sums[worst] - 1) > (_ROW_SUM if converged.converged else _UNRELIABLE_ERROR):
            raise InputError(
                f"The row of {name}.transition_matrix at x = "
                f"{describe(converged.grid.points[worst])} sums to {sums[worst]:.6g}, not to 1. "
                "Multiply the density by the weights, and add the atom on the diagonal."
            )

        def excess(grid: Grid) -> float:
            diagonal = self.markov_chain(grid).matrix.diagonal()
            return float(
                np.average(np.abs(diagonal - self.atom(grid.points)), weights=grid.weights)
            )

        # Apart from the atom, the diagonal of m nodes falls like 1 / m. Half of that rate is asked.
        coarse, fine = next(converged.mesh.grids())[1], converged.grid
        allowed = max(excess(coarse) * np.sqrt(len(coarse) / len(fine)), _ROUNDING)
        if converged.converged and excess(fine) > allowed:
            raise InputError(
                f"The diagonal of {name}.transition_matrix differs from its atom by "
                f"{excess(fine):.2g} however many nodes there are. Give the class a method atom(x) "
                "that returns the probability of staying exactly at x."
            )


bind_process.register(Graphon, lambda graphon, mu: KnownProcess(graphon.kernel, mu))
bind_process.register(TransitionKernel, KnownProcess)
bind_process.register(Process, UserProcess)


def check_kernel(kernel: TransitionKernel) -> None:
    """Refuse a degree of zero, and warn if the kernel's integrals are far from converged."""
    walk = walk_of(kernel)
    if walk.quadrature.error > _UNRELIABLE_ERROR:
        walk.quadrature.checked("The quadrature of the kernel")
    walk.markov_chain(walk.quadrature.grid)


def _reference_of_parts(kernel: TransitionKernel) -> Function:
    """Choose the reference density of a walk that has several invariant ones, or none."""
    walk = walk_of(kernel)
    if kernel.nodes and walk.weight.is_symmetric:  # the degree is the usual choice for a graph
        return Derived(walk.degrees, kernel.domain, lambda: walk.mesh)
    warn(
        "The walk cannot go from everywhere to everywhere, so it has no unique positive "
        "invariant density. The reference density is uniform; pass reference= for another."
    )
    return Function(1, kernel.domain)


def reference_masses(mu: Function, grid: Grid) -> Array:
    """Return a density times the weights of a grid, and refuse one that is not positive."""
    values = values_on(mu, grid)
    if np.iscomplexobj(values) or values.min() < 0 or values.max() == 0:
        raise InputError(
            f"A reference density must be positive, but this one is {values.min():.6g} at "
            f"x = {describe(grid.points[values.argmin()])}."
        )
    return values * grid.weights
