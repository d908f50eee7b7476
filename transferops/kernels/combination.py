"""Weights that are made of others: point by point, and as tensor products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .. import limits
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Axis, Domain, same_domain
from ..spaces.mesh import Curves, Mesh, union
from ..spaces.partitions import Cells, Lattice, Partition
from ..spaces.points import columns, from_columns
from ..spaces.quadrature import Grid
from .bivariate import BivariateFunction, Blocks, check_weights
from .formulas.formula import Formula
from .walk_quadrature import RandomWalk

Operand = BivariateFunction | float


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
