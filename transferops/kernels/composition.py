"""The weights of several steps in a row, and of a walk that runs backwards."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..errors import UnavailableError
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.functions import Function, values_at
from ..spaces.l2 import reciprocal
from ..spaces.mesh import Curves, Mesh, union
from ..spaces.piecewise import resolve
from ..spaces.quadrature import Grid
from .bivariate import BivariateFunction, Blocks, distinct
from .combination import common_partition
from .markov_chain import matrix_power
from .walk_quadrature import RandomWalk, finer_grid

# Walks in the order of their steps, each with its number of steps.
Factors = list[tuple[RandomWalk, int]]

_ROWS_PER_MESH = 4  # with curves, so many rows share a mesh; each adds its own breakpoints
_TABULATED_CELLS = 512  # as many as the sampler has


def composed_weight(factors: Factors) -> BivariateFunction:
    """Return the transition density of the steps in a row. Blocks give blocks."""
    flat: Factors = []
    for factor, n in factors:
        inner = factor.weight.factors if isinstance(factor.weight, Composed) else []
        if len(inner) == 1:
            flat.append((inner[0][0], inner[0][1] * n))
        else:
            flat += inner if inner and n == 1 else [(factor, n)]
    weight = Composed(flat)
    partition = common_partition([factor.weight for factor, _ in flat])
    if partition is None:
        return weight
    return Blocks(partition, weight.matrix(Grid.midpoints(partition)) / partition.volumes)


def _product(factors: Factors, grid: Grid, start: Array) -> Array:
    """Multiply rows of masses by the matrices of the steps."""
    for factor, n in factors:
        start = start @ matrix_power(factor.chain(grid).matrix, n) if n else start
    return start


@dataclass(frozen=True, eq=False, repr=False)
class Composed(BivariateFunction):
    """The transition density of two or more steps in a row."""

    factors: Factors
    is_cheap = False
    is_symmetric = False  # reversibility is then tested on the chain

    def __post_init__(self) -> None:
        self.mesh  # noqa: B018 (refuses different domains at once)

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.mesh.domain

    @cached_property
    def mesh(self) -> Mesh:
        return union(factor.mesh for factor, _ in self.factors).without_degree()

    @property
    def curves_by_axis(self) -> list[tuple[Curves, ...]]:
        each = (factor.weight.curves_by_axis for factor, _ in self.factors)
        return [sum(curves, ()) for curves in zip(*each)]

    def matrix(self, grid: Grid) -> Array:
        powers = (matrix_power(factor.chain(grid).matrix, n) for factor, n in self.factors)
        return reduce(np.matmul, powers)

    def row_integrals(self, x: Array) -> Array:
        return np.ones(len(x))

    def _first_step(self, x: Array, grid: Grid) -> tuple[Array, Factors]:
        """Return the masses at the nodes one step after each x, and the steps that remain."""
        (first, n), *others = self.factors
        masses = first.weight.table(x, grid.points) * grid.weights
        return masses * reciprocal(masses.sum(axis=1, keepdims=True)), [(first, n - 1), *others]

    def _halves(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the masses at the nodes before the last step, and their densities at y."""
        grid = finer_grid(self.mesh)
        masses, (*middle, (last, n)) = self._first_step(x, grid)
        arrivals = last.weight.table(grid.points, y).T * reciprocal(last.chain(grid).degrees)
        return _product([*middle, (last, n - 1)], grid, masses), arrivals

    def _curved_rows(self, x: Array, y: Array) -> Array:
        def densities(grid: Grid) -> Array:
            masses, rest = self._first_step(x, grid)
            return (_product(rest, grid, masses) / grid.weights).T

        mesh = self.mesh | self.factors[0][0].mesh_from(x)
        return np.maximum(resolve(mesh, densities, "The density").evaluate(y).T, 0)

    def table(self, x: Array, y: Array) -> Array:
        if self.has_curves:
            parts = np.array_split(x, -(-len(x) // _ROWS_PER_MESH))
            return np.vstack([self._curved_rows(part, y) for part in parts])
        masses, arrivals = self._halves(x, y)
        return masses @ arrivals.T

    def at_pairs(self, x: Array, y: Array) -> Array:
        if not len(x):
            return np.empty(0)
        if self.has_curves:
            (x, i), (y, j) = distinct(x), distinct(y)
            return self.table(x, y)[i, j]
        return np.einsum("mn,mn->m", *self._halves(x, y))

    def broadcast(self, x: Array, y: Array) -> Array:
        raise UnavailableError(
            "Several steps of a kernel with curves are too expensive to use in a formula. Reverse "
            "the kernel first, and then compose it."
        )


def reversed_weight(forward: RandomWalk, density: Function) -> BivariateFunction:
    """Return the weight pi(y) p(y, x), whose walk is the stationary one run backwards."""
    weight = Reversed(forward, density)
    partition = common_partition([forward.weight])
    return (
        weight if partition is None else Blocks(partition, weight.table(*[partition.centers] * 2))
    )


@dataclass(frozen=True, eq=False, repr=False)
class Reversed(BivariateFunction):
    """The weight pi(y) w(y, x) / d(y), where pi is the `density` of the `forward` walk."""

    forward: RandomWalk
    density: Function
    is_cheap = False
    is_symmetric = False  # a reversible walk is its own reversal

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.density.domain

    @property
    def mesh(self) -> Mesh:
        return self.forward.mesh.without_degree()

    @property
    def curves_by_axis(self) -> list[tuple[Curves, ...]]:
        return self.forward.weight.curves_by_axis

    def _shares(self, y: Array) -> Array:
        return values_at(self.density, y) * reciprocal(self.forward.degrees(y))

    def at_pairs(self, x: Array, y: Array) -> Array:
        return self.forward.weight.at_pairs(y, x) * self._shares(y)

    def table(self, x: Array, y: Array) -> Array:
        return self.forward.weight.table(y, x).T * self._shares(y)

    def broadcast(self, x: Array, y: Array) -> Array:
        # The sampler asks for very many values, and needs few digits.
        return self.forward.weight.broadcast(y, x) * np.interp(y, *self._tabulated_shares)

    @cached_property
    def _tabulated_shares(self) -> tuple[Array, Array]:
        y = Grid.gauss(self.mesh.cells(_TABULATED_CELLS), [2]).points
        return y, self._shares(y)

    def matrix(self, grid: Grid) -> Array:
        chain = self.forward.chain(grid)
        return chain.matrix.T * chain.stationary / grid.weights[:, None]

    def row_integrals(self, x: Array) -> Array:
        return values_at(self.density, x)
