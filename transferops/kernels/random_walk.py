"""The random walk of a weight function, which graphons and transition kernels share."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np

from ..errors import UnavailableError
from ..runtime.caching import cached_property, with_latest
from ..spaces.domains import Array, Domain
from ..spaces.functions import Derived, Function, in_chunks, mesh_of, values_at
from ..spaces.l2 import reciprocal
from ..spaces.mesh import Mesh, Refined, refine
from ..spaces.partitions import Cells
from ..spaces.piecewise import resolve
from ..spaces.points import columns
from ..spaces.quadrature import Grid
from .bivariate import BivariateFunction, KernelFunction, distinct
from .formulas.search import zeros_of_degree
from .markov_chain import MarkovChain, check_degrees, smooth_tests

# A distribution, as its masses at the nodes of any grid.
Masses = Callable[[Grid], Array]

_CACHED_ENTRIES = 2**26  # matrix entries of the cached chains: about 500 MB
_CACHED_CHAINS = 8  # enough for every level of one refinement
_DRIFT_PARTS = 64  # a walk that ends in one of so many parts of a small cell drifts to a point
_DENSITY_TOLERANCE = 1e-8  # of the norm of a directed walk's density
_SUPPORT_CELLS = 32  # with curves, the converged grid may have only two panels
# Of the waves whose flows show that a grid is fine enough.
_TEST_FREQUENCIES, _SLOW_FREQUENCIES = (1 / 3, 1), (1 / 20, 1 / 10)


class RandomWalk:
    """The walk of a weight w, which steps with the density w(x, y) / d(x), and its integrals.

    A `Graphon` and its `TransitionKernel` are fronts over one such object. The degree d may be
    zero in places. An expensive weight may be given as a function, to be called when it is needed.

    Attributes
    ----------
    lag
        The number of samples that one step spans.
    nodes
        The nodes of the graph that the weight represents, if it does.
    ignores_memory
        Whether it was learned from a signal that fails the Markov test.
    """

    def __init__(
        self,
        weight: BivariateFunction | Callable[[], BivariateFunction],
        lag: int = 1,
        nodes: tuple[Hashable, ...] | None = None,
        ignores_memory: bool = False,
    ) -> None:
        self._weight, self.lag, self.nodes, self.ignores_memory = weight, lag, nodes, ignores_memory
        self._chains: dict[bytes, MarkovChain] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return RandomWalk, (self.weight, self.lag, self.nodes, self.ignores_memory)

    @property
    def weight(self) -> BivariateFunction:
        """The function w."""
        if not isinstance(weight := self._weight, BivariateFunction):
            self._weight = weight = weight()
        return weight

    @property
    def mesh(self) -> Mesh:
        """The mesh on which the transition density and the invariant density are resolved."""
        return self.quadrature.mesh

    def markov_chain(self, grid: Grid) -> MarkovChain:
        """Return the chain on a grid, and refuse a degree of zero."""
        chain = self.chain(grid)
        check_degrees(chain.degrees, grid.points, self.nodes)
        return chain

    def chain(self, grid: Grid) -> MarkovChain:
        """Return the chain on a grid, which is cached. A row of degree zero stays zero."""
        chain = self._chains.get(grid.key) or MarkovChain(self.weight, grid)
        chains = with_latest(self._chains, grid.key, chain, _CACHED_CHAINS)
        while len(chains) > 1 and sum(c.matrix.size for c in chains.values()) > _CACHED_ENTRIES:
            del chains[next(iter(chains))]
        self._chains = chains
        return chain

    @cached_property
    def weight_quadrature(self) -> Refined[Array]:
        """The result of refining the grid until some test integrals of the weight converge."""
        frequencies = _SLOW_FREQUENCIES if self.weight.has_curves else _TEST_FREQUENCIES

        def integrals(grid: Grid) -> Array:
            chain, tests = self.chain(grid), smooth_tests(grid, frequencies)
            weights, top = grid.weights / grid.domain.volume, chain.degrees.max()
            size = np.log(top * np.sqrt(weights @ (chain.degrees / top) ** 2)) if top else 0
            if self.weight.has_curves and top:  # rows near a zero of the degree cannot converge
                weights = weights * chain.degrees / (weights @ chain.degrees)
            return np.append((tests.T * weights) @ chain.matrix @ tests, size)

        return refine(self.weight.mesh, integrals, lambda new, old: np.abs(new - old).max())

    @cached_property
    def quadrature(self) -> Refined[Array]:
        """A converged result whose grid also resolves the invariant density.

        Galerkin's method can have exact flows on a grid that is too coarse for that density.
        """
        mesh = self.weight_quadrature.mesh
        if not mesh.curves or self.weight.is_symmetric or not self.support.is_irreducible:
            return self.weight_quadrature

        def norm(grid: Grid) -> Array:
            return self.chain(grid).stationary ** 2 @ (1 / grid.weights)

        found = refine(replace(mesh, tolerance=max(mesh.tolerance, _DENSITY_TOLERANCE)), norm)
        return replace(found, mesh=replace(found.mesh, tolerance=mesh.tolerance))

    @cached_property
    def mesh_for_densities(self) -> Mesh:
        """The mesh for steps from any density. These divide by the degree, which may have zeros."""
        mesh = self.weight_quadrature.mesh
        return mesh | zeros_of_degree(self.degrees, mesh) if mesh.curves else mesh

    @cached_property
    def support(self) -> MarkovChain:
        """A chain whose nodes are close enough to show which parts of the domain lead to which."""
        if not self.weight.mesh.curves or self.weight.is_symmetric:
            return self.chain(self.weight_quadrature.grid)
        return self.chain(Grid.gauss(self.weight.mesh.cells(_SUPPORT_CELLS), [1]))

    def _check_drift(self) -> None:
        """Refuse a walk that ends in a single cell, and also in a small part of that cell."""
        support = self.support
        if not self.weight.mesh.curves or max(map(len, support.closed_classes)) > 1:
            return
        cells, last = support.grid.panels[0], support.closed_classes[0][0]
        parts = np.linspace(cells.edges[last], cells.edges[last + 1], _DRIFT_PARTS + 1)
        finer = self.chain(Grid.gauss([Cells(cells.domain, np.union1d(cells.edges, parts))], [1]))
        if max(map(len, finer.closed_classes)) == 1:
            point = finer.grid.points[finer.closed_classes[0][0]]
            raise UnavailableError(
                f"The walk drifts to a point near x = {point:.3g}, so it has no invariant density. "
                "Give a walk its start."
            )

    def degrees(self, x: Array) -> Array:
        """Return the integrals of the weight over y."""
        x, index = distinct(x)
        exact = self.weight.row_integrals(x)
        if exact is not None:
            return exact[index]
        grid = self.weight_quadrature.grid
        rows = partial(self.weight.table, y=grid.points)
        return in_chunks(lambda part: rows(part) @ grid.weights, x, len(grid))[index]

    def density_after(self, masses: Masses, mesh: Mesh, grid: Grid) -> Callable[[Array], Array]:
        """Return the density one step after a distribution, which `grid` of `mesh` resolves."""
        if self.weight.has_curves:
            resolved = cache(partial(self.resolved_density, masses, mesh, 1))
            return lambda y: values_at(resolved(), y)
        shares = masses(grid) * reciprocal(self.chain(grid).degrees)
        return partial(
            in_chunks, lambda y: shares @ self.weight.table(grid.points, y), width=len(grid)
        )

    def resolved_density(self, masses: Masses, mesh: Mesh, steps: int) -> Function:
        """Return the density some steps after a distribution, interpolated on a grid."""

        def advance(grid: Grid) -> Array:
            return (self.chain(grid).advance(masses(grid), steps) / grid.weights)[:, None]

        found = resolve(mesh, advance, "The density")[0]
        return Derived(
            lambda y: np.maximum(values_at(found, y), 0), mesh.domain, lambda: mesh_of(found)
        )

    def stationary_density(self) -> Callable[[Array], Array]:
        """Return an invariant density that is positive on every part that the walk never leaves."""
        chain = self.markov_chain(self.quadrature.grid)
        if self.weight.is_symmetric:
            total = chain.degrees @ chain.grid.weights
            return lambda x: self.degrees(x) / total
        self._check_drift()
        return self.density_after(
            lambda grid: self.markov_chain(grid).stationary, self.mesh, chain.grid
        )

    def mesh_from(self, x: Array) -> Mesh:
        """Return a mesh that also resolves the densities one step after some points."""
        mesh = self.weight_quadrature.mesh
        edges = [
            np.concatenate([np.empty(0), *(each.section_edges(coordinates) for each in curves)])
            for curves, coordinates in zip(self.weight.curves_by_axis, columns(x))
        ]
        return mesh | Mesh.of(mesh.domain, edges)


class WalkFront(KernelFunction):
    """What a `Graphon` and a `TransitionKernel` have in common."""

    def __init__(self, walk: RandomWalk) -> None:
        self._walk = walk

    @property
    def domain(self) -> Domain:
        """The state space of the walk."""
        return self._walk.weight.domain

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """The nodes of the graph that this came from, in order, or None."""
        return self._walk.nodes

    @property
    def is_cheap(self) -> bool:
        """Whether a value needs no integral. Those of a transition kernel each need a degree."""
        return self._function.is_cheap


def walk_of(front: WalkFront) -> RandomWalk:
    """Return the random walk behind a graphon or a transition kernel."""
    return front._walk


def finer_grid(mesh: Mesh) -> Grid:
    """Return the grid on which a refinement ended, given the mesh that it returned."""
    return list(islice(mesh.grids(), 2))[-1][1]
