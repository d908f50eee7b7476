"""The method for the transfer operators of a diffusion, which are exponentials of its generator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..bases.dictionaries import Dictionary, bind
from ..operators import nystrom
from ..operators.action import act
from ..operators.base import Operator
from ..operators.discretization import NodalValues
from ..operators.equations import DEFAULT_VALUES
from ..operators.expressions import Power, Product, Sum, as_power
from ..operators.process import Process
from ..operators.projection import Projection, signs_on_grid
from ..operators.properties import mesh_of
from ..operators.provenance import dynamics_of
from ..operators.transfer import Koopman, PerronFrobenius, Reweighted, Transfer
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.functions import Function
from ..spaces.l2 import reciprocal
from ..spaces.mesh import refine
from ..spaces.piecewise import interpolate, resolve
from ..spaces.quadrature import Grid, Quadrature
from ..spectral import solvers
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from .elements import ElementMesh
from .generator import KoopmanGenerator
from .process import DiffusionProcess

_EXTRA_VALUES = 3  # beyond those asked for; they show the gap, and complete repeated values
_NODES_PER_VALUE = 8  # fewer cannot resolve the singular functions
_FLOOR = 1e-10  # of the invariant density in the norms, which keeps errors in its tails small
_LANCZOS_TOLERANCE = 1e-4  # of the vectors; that of the values is its square


def serves(operator: Operator) -> bool:
    """Say whether an expression is a polynomial in the transfer operators of diffusions."""
    if isinstance(operator, (Sum, Product, Power)):
        return bool(operator.children) and all(map(serves, operator.children))
    return isinstance(operator, Transfer) and isinstance(operator.process, DiffusionProcess)


def _as_diffusion(process: Process) -> DiffusionProcess:
    assert isinstance(process, DiffusionProcess)
    return process


@dataclass(frozen=True, eq=False)
class SemigroupValues(NodalValues):
    """Values at the nodes, on which the steps are taken by the generator."""

    def koopman(self, process: Process, values: Array) -> Array:
        return _as_diffusion(process).semigroup(self.grid).apply(values)

    def reweighted(self, process: Process, values: Array) -> Array:
        if process.reversible:
            return self.koopman(process, values)
        density = process.start_space.density.on_grid(self.grid)[:, None]
        return reciprocal(density) * self.perron_frobenius(process, density * values)

    def perron_frobenius(self, process: Process, values: Array) -> Array:
        weights = self.grid.weights[:, None]
        return _as_diffusion(process).semigroup(self.grid).apply(weights * values, True) / weights


def _act(operator: Operator, values: Array, grid: Grid) -> Array:
    return act(operator, values, SemigroupValues(grid))


def apply(operator: Operator, f: Function) -> Function:
    """Return the image of a function."""
    if f.domain.dimension == 1:
        return nystrom.apply(operator, f)
    mesh = ElementMesh.like(mesh_of(operator) | f.mesh)
    scale = float(np.abs(f.on_grid(next(mesh.grids())[1])).max())

    def image(grid: Grid) -> Array:
        return _act(operator, f.on_grid(grid)[:, None], grid)

    return resolve(mesh, image, "The image of the function", scale)[0]


def project(
    operator: Operator, basis: Dictionary | Functions, quadrature: Quadrature | None
) -> Projection:
    """Project the whole expression on a dictionary."""
    if operator.domain.dimension == 1 or quadrature is not None:
        return nystrom.project(operator, basis, quadrature)
    functions, mesh = bind(basis, operator.domain), ElementMesh.like(mesh_of(operator))
    return nystrom.project_action(operator, partial(_act, operator), mesh, functions, None)


def _single_step(operator: Operator) -> tuple[Transfer, int] | None:
    """Return K, T or P and the exponent, if the expression is a power of one of them."""
    base, n = as_power(operator)
    return (base, n) if isinstance(base, (Koopman, Reweighted, PerronFrobenius)) else None


def eig(operator: Operator, k: int | None, which: str) -> EigenDecomposition:
    """Return k eigenvalues and their functions. Those of a single step are the generator's."""
    found = _single_step(operator)
    if not found or not (which == "modulus" or (which == "largest" and operator.is_self_adjoint)):
        return nystrom.eig(operator, k, which)
    step, kernel = found[0], _as_diffusion(found[0].process).kernel
    generator, time = KoopmanGenerator(kernel.diffusion), found[1] * kernel.time
    forms = {Koopman: generator, Reweighted: generator.adjoint, PerronFrobenius: generator.dual}
    rates = forms[type(step)].eig(k)
    values = np.exp(time * rates.values)
    order = solvers.ordering(values, "modulus")
    return replace(
        rates,
        values=values,
        all_values=np.exp(time * rates.all_values),
        error=max(time * (rates.error or 0), float(np.finfo(float).eps)),
        dynamics=dynamics_of(operator),
        inputs=rates.left_functions.linear_combinations(np.diag(values.conj())),
        residuals=time * np.abs(values) * rates.residuals,
    ).subset(order)


def svd(operator: Operator, k: int | None) -> SingularValueDecomposition:
    """Return k singular values and their functions."""
    found = _single_step(operator)
    if not found or operator.domain.dimension == 1:
        return nystrom.svd(operator, k)
    k, (step, n), space = k or DEFAULT_VALUES, found, operator.source.base
    process = _as_diffusion(step.process)
    latest: list[Array] = []

    def decompose(grid: Grid) -> Array:
        latest[:] = _singular_functions(process, n, k + _EXTRA_VALUES, grid)
        return latest[0][:k]

    mesh = mesh_of(operator)
    least = _NODES_PER_VALUE * (k + _EXTRA_VALUES)
    refined = refine(ElementMesh.like(mesh), decompose, least=least)
    values, grid = np.minimum(refined.checked("The singular values"), 1), refined.grid
    all_values, starts, ends, residuals = latest
    outputs, inputs = (starts, ends) if isinstance(step, Koopman) else (ends, starts)
    signs = signs_on_grid(np.sqrt(space.weights_on(grid))[:, None] * inputs, space, grid)
    return SingularValueDecomposition(
        values,
        refined.error,
        len(grid),
        operator.source,
        operator.target,
        all_values,
        dynamics_of(operator),
        *(interpolate(grid, (each * signs)[:, :k], mesh) for each in (outputs, inputs)),
        residuals=residuals[:k],
        conditions=np.ones(k),
    )


def _singular_functions(process: DiffusionProcess, n: int, k: int, grid: Grid) -> list[Array]:
    """Return the values of K^n, the functions of a step's start and of its end, and residuals."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    masses, semigroup = process.start_space.weights_on(grid), process.semigroup(grid)
    roots = np.sqrt(masses + _FLOOR * grid.weights / grid.domain.volume)[:, None]

    def steps(columns: Array, transposed: bool = False) -> Array:
        for _ in range(n):
            columns = semigroup.apply(columns, transposed)
        return columns

    def round_trip(v: Array) -> Array:
        return steps(masses[:, None] * steps(v.reshape(len(grid), -1) / roots), True) / roots

    start = roots[:, 0] * np.random.default_rng(0).standard_normal(len(grid))
    matrix = LinearOperator((len(grid),) * 2, round_trip, dtype=float)
    squares, vectors = (
        each[..., ::-1] for each in eigsh(matrix, k, v0=start, tol=_LANCZOS_TOLERANCE)
    )
    values = np.sqrt(np.abs(squares))
    residuals = np.linalg.norm(round_trip(vectors) - squares * vectors, axis=0) / values
    return [values, steps(vectors / roots) / values, vectors / roots, residuals]
