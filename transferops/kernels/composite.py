"""Weights that are made of others: pointwise, tensor products, steps in a row, reversals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .. import limits
from ..errors import UnavailableError
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Axis, Domain, same_domain
from ..spaces.functions import Function, values_at
from ..spaces.l2 import reciprocal
from ..spaces.mesh import Curves, Mesh, union
from ..spaces.partitions import Cells, Lattice, Partition
from ..spaces.piecewise import resolve
from ..spaces.points import columns, from_columns
from ..spaces.quadrature import Grid
from .bivariate import BivariateFunction, Blocks, check_weights, distinct
from .formulas.formula import Formula
from .markov_chain import matrix_power
from .random_walk import RandomWalk, finer_grid

Operand = BivariateFunction | float

# Walks in the order of their steps, each with its number of steps.
Factors = list[tuple[RandomWalk, int]]

_ROWS_PER_MESH = 4  # with curves, so many rows share a mesh; each adds its own breakpoints
_TABULATED_CELLS = 512  # as many as the sampler has


def common_partition(weights: Sequence[BivariateFunction]) -> Partition | None:
    """Return boxes on whose pairs all the weights are constant, if they are made of blocks."""
    partitions = [each.partition for each in weights if isinstance(each, Blocks)]
    if len(partitions) < len(weights):
        return None
    if all(each is partitions[0] for each in partitions):
        return partitions[0]
    mesh = union(each.mesh for each in weights)
    return mesh.boxes(1) if mesh.partition is None else None


def combined_weight(
    operation: Callable[..., Array], operands: Sequence[Operand]
) -> BivariateFunction:
    """Apply an operation point by point to weights and numbers. Blocks give blocks."""
    weights = [each for each in operands if isinstance(each, BivariateFunction)]
    domain = reduce(same_domain, (each.domain for each in weights))

    def apply(evaluate: Callable[[BivariateFunction], Array]) -> Array:
        values = (evaluate(w) if isinstance(w, BivariateFunction) else w for w in operands)
        with np.errstate(all="ignore"):
            return operation(*values)

    if (partition := common_partition(weights)) is not None:
        x = partition.centers
        return Blocks(partition, check_weights(apply(lambda w: w.table(x, x)), x, x))
    if isinstance(domain, Axis):
        formula = Formula(lambda x, y: apply(lambda w: w.broadcast(x, y)), domain)
    else:
        formula = Formula(lambda x, y: apply(lambda w: w(x, y)), domain)
    known = union(each.declared if isinstance(each, Formula) else each.mesh for each in weights)
    formula.declared = replace(known, degree=None, curves=())
    formula.mesh  # noqa: B018 (refuses negative values at once)
    return formula


def tensor_weight(first: RandomWalk, second: RandomWalk) -> BivariateFunction:
    """Return the weight of independent steps of two walks. Blocks on lines give blocks."""
    a, b = first.weight, second.weight
    if not (isinstance(a, Blocks) and isinstance(b, Blocks)):
        return Tensor((first, second))
    limits.check_nodes(len(a.values) * len(b.values))
    if isinstance(a.partition, Cells) and isinstance(b.partition, Cells):
        return Blocks(Lattice((a.partition, b.partition)), np.kron(a.values, b.values))
    return Tensor((first, second))


@dataclass(frozen=True, eq=False, repr=False)
class Tensor(BivariateFunction):
    """The product of two weights, each a function of its own coordinates."""

    factors: tuple[RandomWalk, RandomWalk]

    @cached_property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.factors[0].weight.domain * self.factors[1].weight.domain

    @cached_property
    def mesh(self) -> Mesh:
        meshes = [factor.weight.mesh for factor in self.factors]
        degree = 0 if all(mesh.degree == 0 for mesh in meshes) else None
        mesh = Mesh(self.domain, meshes[0].carried + meshes[1].carried, degree)
        return replace(mesh, tolerance=max(each.tolerance for each in meshes))

    @property
    def curves_by_axis(self) -> list[tuple[Curves, ...]]:
        return [curves for factor in self.factors for curves in factor.weight.curves_by_axis]

    @cached_property
    def is_symmetric(self) -> bool:
        return all(factor.weight.is_symmetric for factor in self.factors)

    def split(self, x: Array) -> list[Array]:
        """Return the points of each factor."""
        parts = np.split(columns(x), [self.factors[0].weight.domain.dimension])
        return list(map(from_columns, parts))

    def at_pairs(self, x: Array, y: Array) -> Array:
        parts = zip(self.factors, self.split(x), self.split(y))
        return np.multiply(*(factor.weight.at_pairs(*points) for factor, *points in parts))

    def table(self, x: Array, y: Array) -> Array:
        parts = zip(self.factors, self.split(x), self.split(y))
        return np.multiply(*(factor.weight.table(*points) for factor, *points in parts))

    def row_integrals(self, x: Array) -> Array:
        return np.multiply(*(f.degrees(part) for f, part in zip(self.factors, self.split(x))))

    def matrix(self, grid: Grid) -> Array:
        if not grid.is_gauss:
            return super().matrix(grid)
        d = self.factors[0].weight.domain.dimension
        grids = (Grid.gauss(grid.panels[s], grid.orders[s]) for s in (slice(d), slice(d, None)))
        return np.kron(*(factor.weight.matrix(own) for factor, own in zip(self.factors, grids)))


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
