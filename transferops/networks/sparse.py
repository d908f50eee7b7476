"""The method for graphs: one value for each node, and for a large graph no matrix."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError, warn
from ..operators import nystrom
from ..operators.action import act
from ..operators.base import Operator
from ..operators.equations import DEFAULT_VALUES, check_lost_mass, check_solution, within_bounds
from ..operators.projection import signs_on_grid
from ..operators.provenance import dynamics_of
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.l2 import L2, reciprocal
from ..spaces.piecewise import Steps
from ..spaces.quadrature import Grid
from ..spectral import krylov, solvers
from ..spectral.conditioning import Eigenpairs, is_nonzero
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from .sparse_values import SparseValues, has_large_graph, nodes_in

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_NODES_PER_VALUE = 4  # for more values than this share of the nodes, a dense solver is quicker
_CONVERGED = 1e-7  # a larger residual, relative to the largest value, gets a warning
_UNIQUE = 1e-5  # a random function must be recovered this well from its image


class NodeMatrix:
    """An operator in orthonormal coordinates of two spaces. Nodes with no mass are left out."""

    def __init__(self, operator: Operator, source: L2) -> None:
        intervals = nodes_in(operator)
        assert intervals is not None
        self.operator, self.grid = operator, Grid.midpoints(intervals)
        self.on = SparseValues(self.grid, intervals)
        self.source, self.target = (
            NodeSpace(each, self.grid) for each in (source, operator.target)
        )
        self.shape = len(self.target.kept), len(self.source.kept)

    def product(self, vectors: Array) -> Array:
        """Multiply columns by the matrix."""
        return self.target.coordinates(act(self.operator, self.source.values(vectors), self.on))

    def adjoint(self, values: Array) -> Array:
        """Apply the operator's own adjoint to columns of values."""
        return act(self.operator.adjoint, values, self.on)

    @cached_property
    def _change_of_weights(self) -> Array:
        own, used = self.operator.source, self.source.space
        return (own.weights_on(self.grid) * reciprocal(used.weights_on(self.grid)))[:, None]

    def _adjoint_product(self, vectors: Array) -> Array:
        images = self.adjoint(self.target.values(vectors))
        return self.source.coordinates(self._change_of_weights * images)

    @cached_property
    def linear(self) -> LinearOperator:
        """The matrix, known only by its products."""
        return krylov.linear_operator(self.shape, self.product, self._adjoint_product)

    def dense(self, k: int) -> Array | None:
        """Return the matrix, if that is the quicker way to k values."""
        if len(self.grid) > limits.DENSE_GRAPH_NODES and _NODES_PER_VALUE * k < min(self.shape):
            return None
        limits.check(len(self.grid), limits.QUADRATURE_NODES, "nodes", "Ask for fewer values.")
        return self.product(np.eye(self.shape[1]))

    def count(self, k: int | None) -> int:
        """Return the number of values to compute."""
        if k is not None and k > min(self.shape):
            raise InputError(
                f"k is {k}, but the walk visits only {min(self.shape)} nodes of the graph, so "
                "there are no more values than that."
            )
        return k or min(DEFAULT_VALUES, *self.shape)


class NodeSpace:
    """The change between the values on all nodes and orthonormal coordinates of a space."""

    def __init__(self, space: L2, grid: Grid) -> None:
        self.space, self._grid, weights = space, grid, space.weights_on(grid)
        self.kept = np.flatnonzero(weights)
        self._roots = np.sqrt(weights[self.kept])[:, None]

    def coordinates(self, values: Array) -> Array:
        """Return the coordinates of columns of values."""
        return self._roots * (values if len(values) == len(self.kept) else values[self.kept])

    def values(self, vectors: Array) -> Array:
        """Return the values of columns of coordinates. They are 0 on nodes with no mass."""
        if len(self.kept) == len(self._grid):
            return vectors / self._roots
        values = np.zeros((len(self._grid), vectors.shape[1]), vectors.dtype)
        values[self.kept] = vectors / self._roots
        return values

    def signs(self, vectors: Array) -> Array:
        """Return the factors that fix the signs of functions with these coordinates."""
        return signs_on_grid(vectors, self.space, self._grid, self.kept)

    def functions(self, values: Array) -> Functions:
        """Return the step functions. Densities are divided by the reference density."""
        if self.space.predual is not None:
            values = self.space.density.on_grid(self._grid)[:, None] * values
        assert self._grid.partition is not None
        return Steps(self._grid.partition, values)


def eig(operator: Operator, k: int | None, which: str) -> EigenDecomposition:
    """Return k eigenvalues and their functions."""
    matrix, hermitian = NodeMatrix(operator, operator.target), operator.is_self_adjoint
    k, space, dynamics = matrix.count(k), matrix.target, dynamics_of(operator)
    rounding = 0.0
    if (dense := matrix.dense(k)) is None:
        values, right, left, found = krylov.eigenpairs(matrix.linear, k, which, hermitian)
        conditions = np.linalg.norm(left, axis=0)
    else:
        values, right, left, found = solvers.eigen(dense, k, which, hermitian)
        sensitivity = Eigenpairs(dense, which, hermitian, values, right, left, found).sensitivity()
        sensitivity.check(values)
        conditions, rounding = sensitivity.conditions, float(sensitivity.errors.max())
    check_lost_mass(np.delete(operator.source.base.weights_on(matrix.grid), space.kept).sum())
    residuals = np.linalg.norm(matrix.product(right) - right * values, axis=0)
    error = _checked_error(residuals * (conditions if dense is None else 1), found)
    signs = space.signs(right)
    right, left = space.values(right * signs), space.values(left * signs)
    functions = space.functions(right)
    inputs = matrix.adjoint(left) * is_nonzero(values, found)
    return EigenDecomposition(
        within_bounds(values, operator, dynamics.kind),
        max(error, rounding),
        len(space.kept),
        operator.source,
        operator.target,
        found,
        dynamics,
        functions,
        NodeSpace(operator.source, matrix.grid).functions(inputs),
        functions if hermitian else space.functions(left),
        residuals=residuals,
        conditions=np.ones(k) if hermitian else conditions,
    )


def svd(operator: Operator, k: int | None) -> SingularValueDecomposition:
    """Return k singular values and their functions."""
    matrix, dynamics = NodeMatrix(operator, operator.source), dynamics_of(operator)
    k, source, target = matrix.count(k), matrix.source, matrix.target
    if (dense := matrix.dense(k)) is None:
        values, left, right, found = krylov.singular_triples(matrix.linear, k)
    else:
        values, left, right, found = solvers.singular(dense, k)
    residuals = np.maximum(
        np.linalg.norm(matrix.linear @ right - left * values, axis=0),
        np.linalg.norm(matrix.linear.H @ left - right * values, axis=0),
    )
    signs = source.signs(right)
    return SingularValueDecomposition(
        within_bounds(values, operator, dynamics.kind),
        _checked_error(residuals, found),
        min(matrix.shape),
        operator.source,
        operator.target,
        found,
        dynamics,
        target.functions(target.values(left * signs)),
        source.functions(source.values(right * signs)),
        residuals=residuals,
        conditions=np.ones(k),
    )


def _checked_error(errors: Array, values: Array) -> float:
    scale = float(np.abs(values).max()) or 1.0
    if errors.max() > _CONVERGED * max(scale, 1):
        warn(
            f"The values did not converge, and may be wrong by {errors.max():.1e}. They lie very "
            "close together, as on a long path, or are ill-conditioned."
        )
    return max(float(errors.max()), scale * float(np.finfo(float).eps))


def solve(operator: Operator, f: Function) -> Function:
    """Return the function whose image is f."""
    matrix = NodeMatrix(operator, operator.source)
    if not has_large_graph(operator) and min(matrix.shape) == len(matrix.grid):
        return nystrom.solve(operator, f)
    A, hermitian = matrix.linear, operator.is_self_adjoint
    image = matrix.target.coordinates(f.on_grid(matrix.grid)[:, None])[:, 0]
    u, residual = krylov.least_norm(A, image, hermitian)
    check_solution(operator, True, residual)
    trial = np.random.default_rng(0).standard_normal(A.shape[1])
    lost = np.linalg.norm(krylov.least_norm(A, A @ trial, hermitian)[0] - trial)
    check_solution(operator, bool(lost < _UNIQUE * np.linalg.norm(trial)), residual)
    return Steps(matrix.on.intervals, matrix.source.values(u[:, None]))[0]
