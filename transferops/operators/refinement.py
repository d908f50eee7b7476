"""Operators of known kernels with no dictionary: on grids, refined until the answer settles."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..errors import warn
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.l2 import L2, reciprocal
from ..spaces.mesh import Refined, refine
from ..spaces.piecewise import interpolate, resolve
from ..spaces.quadrature import Grid
from ..spectral import solvers
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from .base import Operator
from .coordinates import compass
from .expressions import Power, Product, Sum
from .origin import OperatorOrigin, mesh_of
from .solving import WALKS, check_solution, least_norm, tidy


def _norm(values: Array, space: L2, grid: Grid) -> float:
    return float(np.linalg.norm(np.sqrt(space.weights_on(grid))[:, None] * values))


def _gain(operator: Operator, grid: Grid) -> float:
    """Return the rough norm that an expression would have if its terms did not cancel."""
    known: dict[int, float] = {}

    def of(node: Operator) -> float:
        if id(node) not in known:
            known[id(node)] = measure(node)
        return known[id(node)]

    def measure(node: Operator) -> float:
        if isinstance(node, Sum):
            return max((abs(c) * of(term) for c, term in node.terms), default=0.0)
        if isinstance(node, Power):  # too large a guess would let wrong answers pass
            return of(node.base) ** (node.exponent if of(node.base) < 1 else 1)
        if isinstance(node, Product):
            gains = [of(factor) for factor in node.factors]
            return min(math.prod(gains), max(gains))
        tests = np.cos(np.outer(np.arange(len(grid)), [0, 1]))
        if node.source.predual is not None:
            tests = tests * node.source.predual.density.on_grid(grid)[:, None]
        return _norm(node._apply(tests, grid), node.target, grid) / _norm(tests, node.source, grid)

    return of(operator)


def apply(operator: Operator, f: Function) -> Function:
    """Return the image of a function."""
    mesh = (mesh_of(operator) | f.mesh).curved()
    # An image that is zero but for rounding has converged.
    coarse = next(mesh.grids())[1]
    scale = 1e-3 * _gain(operator, coarse) * np.abs(f.on_grid(coarse)).max()
    what = "The image of the function"
    return resolve(mesh, lambda grid: operator._apply(f.on_grid(grid)[:, None], grid), what, scale)[
        0
    ]


def solve(operator: Operator, f: Function) -> Function:
    """Return the function whose image is f."""
    from scipy.linalg import get_lapack_funcs

    verdict = (True, 0.0)

    def compute(grid: Grid) -> Array:
        nonlocal verdict
        view, values = Nodal(operator, grid), f.on_grid(grid)[:, None]
        factor, condition, back = get_lapack_funcs(
            ("getrf", "gecon", "getrs"), (view.matrix, values)
        )
        lu, pivots, singular = factor(view.matrix)
        if not singular and condition(lu, np.linalg.norm(view.matrix, 1))[0] > 1e-12:
            verdict = (True, 0.0)
            return back(lu, pivots, values)[0]
        u, unique, residual = least_norm(view.between(view.before), view.after * values)
        verdict = (unique, residual)
        if residual > 1e-2:  # no finer grid will mend that
            check_solution(operator, *verdict)
        return reciprocal(view.before) * u

    solution = resolve((mesh_of(operator) | f.mesh).curved(), compute, "The solution")[0]
    check_solution(operator, *verdict)
    return solution


class Nodal:
    """An operator as a matrix on the values at a grid's nodes.

    Multiplying values by `before` or `after` gives orthonormal coordinates of its source or target.
    """

    def __init__(self, operator: Operator, grid: Grid) -> None:
        self.operator, self.grid = operator, grid
        self.matrix = operator._matrix(grid)
        spaces = operator.source, operator.target
        self.before, self.after = (np.sqrt(space.weights_on(grid))[:, None] for space in spaces)

    def between(self, source: Array) -> Array:
        """Return the matrix in orthonormal coordinates, with this scaling of the source."""
        matrix = self.after * self.matrix
        matrix *= reciprocal(source).T
        return matrix

    def adjoint(self, values: Array) -> Array:
        """Apply the adjoint."""
        return reciprocal(self.before**2) * (self.matrix.conj().T @ (self.after**2 * values))

    def repaired(self, rough: Array, image: Array, values: Array) -> Array:
        """Take functions from their images, which are exact also where the density is tiny."""
        sound = (np.abs(values) > 1e-3) & (self.operator._role in WALKS)
        return np.where(sound, image / np.where(sound, values, 1), rough)

    def phases(self, vectors: Array, space: L2) -> Array:
        """Return the factors that fix the signs of functions with these coordinates."""
        root = np.sqrt(space.base.weights_on(self.grid))
        return solvers.phases(vectors, root * compass(space.domain, self.grid.points))


Solution = tuple[Nodal, Array, Array, Array, Array]


def _converge(
    operator: Operator,
    k: int,
    what: str,
    decompose: Callable[[Nodal], tuple[Array, Array, Array, Array]],
) -> tuple[Refined[Solution], float, Callable[[Array, L2], Functions]]:
    mesh = mesh_of(operator)
    floor = 1e-3 * _gain(operator, next(mesh.grids(k))[1])

    def compute(grid: Grid) -> Solution:
        view = Nodal(operator, grid)
        return (view, *decompose(view))

    def scale(solution: Solution) -> float:
        # Not the values alone, which are all rounding if the terms of a sum cancel.
        return max(float(np.abs(solution[4]).max()), floor) or 1.0

    def change(new: Solution, old: Solution) -> float:
        return float(np.abs(new[1] - old[1]).max()) / scale(new)

    found = refine(mesh, compute, change, least=k)
    found.checked(what)

    def functions(values: Array, space: L2) -> Functions:
        lowering = 1 if space.predual is None else space.density.on_grid(found.grid)[:, None]
        return interpolate(found.grid, lowering * values, found.mesh)

    rounding = np.sqrt(len(found.grid)) * np.finfo(float).eps
    return found, float(max(found.error, rounding) * scale(found.value)), functions


def eig(operator: Operator, k: int, which: str) -> EigenDecomposition:
    """Return k eigenvalues and functions."""
    solvers.ordering(np.ones(1), which)  # refuses a wrong name before the work
    hermitian, source, target = operator.is_self_adjoint, operator.source, operator.target
    found, error, functions = _converge(
        operator,
        k,
        "The eigenvalues",
        lambda view: solvers.eigen(view.between(view.after), k, which, hermitian),
    )
    view, values, right, left, spectrum = found.value
    unseen = view.after[:, 0] == 0
    lost = source.base.weights_on(view.grid)[unseen].sum()
    if lost > 1e-10 and view.matrix[unseen].any():
        warn(
            "The reference density is zero where the walk goes, so these are the eigenvalues of a "
            "walk that ends there. Use svd, or a reference density that is positive everywhere."
        )
    signs = view.phases(right, target)
    right, left = (reciprocal(view.after) * vectors * signs for vectors in (right, left))
    right = view.repaired(right, view.matrix @ right, values)
    left = right if hermitian else left
    return EigenDecomposition(
        tidy(operator, values),
        error,
        len(found.grid),
        source,
        target,
        spectrum,
        OperatorOrigin(operator),
        functions(right, target),
        functions(view.adjoint(left), source),
        functions(left, target),
    )


def svd(operator: Operator, k: int) -> SingularValueDecomposition:
    """Return k singular values and functions."""
    found, error, functions = _converge(
        operator,
        k,
        "The singular values",
        lambda view: solvers.singular(view.between(view.before), k),
    )
    view, values, left, right, spectrum = found.value
    signs = view.phases(right, operator.source)
    left, right = reciprocal(view.after) * left * signs, reciprocal(view.before) * right * signs
    return SingularValueDecomposition(
        tidy(operator, values),
        error,
        len(found.grid),
        operator.source,
        operator.target,
        spectrum,
        OperatorOrigin(operator),
        functions(view.repaired(left, view.matrix @ right, values), operator.target),
        functions(view.repaired(right, view.adjoint(left), values), operator.source),
    )
