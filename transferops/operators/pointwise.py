"""The kernel k(x, y) of an expression, and exact traces and norms from it.

If a kernel has curves, its eigenvalues fall slowly, and so sums over a matrix converge slowly.
Integrals of the kernel itself do not have that problem.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, singledispatch

import numpy as np

from ..errors import InputError, UnavailableError
from ..kernels.formulas.formula import Formula
from ..spaces.domains import Array
from ..spaces.functions import Function, mesh_of, values_on
from ..spaces.l2 import L2, reciprocal
from ..spaces.mesh import refine
from ..spaces.piecewise import broadcasting, interpolant
from ..spaces.points import probes
from ..spaces.quadrature import Grid
from .base import GalerkinOperator, Operator
from .elementary import FiniteRank, Multiplication, terms_of
from .expressions import Identity, Power, Product, Sum
from .integral import KernelOperator, KernelVariant, kernel_function
from .process import Kernel
from .transfer import Defined, Koopman, PerronFrobenius, Reweighted

# The kernel is compared on both sides of the diagonal, at these two distances relative to the axis.
_NEAR, _NEARER = 1e-6, 1e-12
_DIAGONAL_PROBES, _JUMP = 64, 1e-6
_DIVERGENT = 1e-2  # an integral with this relative error after refinement is taken to diverge


def _density(space: L2) -> Callable[[Array], Array]:
    if space.predual is not None:
        density = _density(space.predual)
        return lambda x: reciprocal(density(x))
    mesh = mesh_of(space.density)
    return (
        interpolant(mesh, partial(values_on, space.density))
        if mesh.curves
        else broadcasting(space.density)
    )


def _adjoint(k: Kernel | None, adjoint: Operator) -> Kernel | None:
    """Return the kernel of the adjoint, given that of the operator."""
    before, after = _density(adjoint.source), _density(adjoint.target)
    return k and (lambda x, y: np.conj(k(y, x)) * before(y) * reciprocal(after(x)))


@singledispatch
def kernel_of(operator: Operator) -> Kernel | None:
    """Return the kernel on a line, or None if it takes an integral or does not exist."""
    return None


kernel_of.register(Koopman, lambda A: A.process.transition_density())
kernel_of.register(Reweighted, lambda A: _adjoint(kernel_of(A.adjoint), A))


@kernel_of.register
def _of_integral(A: KernelOperator) -> Kernel | None:
    function = kernel_function(A)
    return function.broadcast if function.is_cheap else None


@kernel_of.register
def _of_variant(A: KernelVariant) -> Kernel | None:
    k = _adjoint(kernel_of(A.original), A) if A.is_adjoint else kernel_of(A.original)
    return (k and (lambda x, y: np.conj(k(x, y)))) if A.is_conjugate else k


@kernel_of.register
def _of_perron_frobenius(A: PerronFrobenius) -> Kernel | None:
    k = kernel_of(A.dual)
    return k and (lambda x, y: k(y, x))


@kernel_of.register
def _of_finite_rank(A: FiniteRank | GalerkinOperator) -> Kernel | None:
    if A.source.predual or A.target.predual:
        return None
    (outputs, inputs), density = terms_of(A), _density(A.source)
    return lambda x, y: np.sum(outputs(x) * np.conj(inputs(y)), axis=-1) * density(y)


@kernel_of.register
def _of_sum(A: Sum) -> Kernel | None:
    terms = [(c, k) for c, term in A.terms if (k := kernel_of(term))]
    if not terms or len(terms) < len(A.terms):
        return None
    return lambda x, y: np.asarray(sum(c * k(x, y) for c, k in terms))


@kernel_of.register
def _of_product(A: Product) -> Kernel | None:
    kernels = _kernels_of_factors(A)
    return kernels[0] if kernels and len(kernels) == 1 else None


def _flattened(A: Operator) -> list[Operator]:
    if isinstance(A, Defined):
        return _flattened(A.definition)
    if isinstance(A, Power) and (A.exponent == 2 or isinstance(A.base, Multiplication)):
        return _flattened(A.base) * A.exponent
    if isinstance(A, Product):
        return [part for factor in A.factors for part in _flattened(factor)]
    return [] if isinstance(A, Identity) else [A]


def _kernels_of_factors(A: Operator) -> list[Kernel] | None:
    """Return the kernels of the factors of a product, with the multiplications taken into them."""
    kernels: list[Kernel] = []
    waiting: list[Function] = []
    for factor in _flattened(A):
        if isinstance(factor, Multiplication):
            waiting.append(factor.factor)
        elif (k := kernel_of(factor)) is None:
            return None
        else:
            kernels.append(_scaled(k, waiting, []))
            waiting = []
    return [*kernels[:-1], _scaled(kernels[-1], [], waiting)] if kernels else None


def _scaled(k: Kernel, left: list[Function], right: list[Function]) -> Kernel:
    def scaled(x: Array, y: Array) -> Array:
        factors = [broadcasting(f)(x) for f in left] + [broadcasting(f)(y) for f in right]
        return math.prod(factors, start=k(x, y))

    return scaled


def exact_trace(A: Operator) -> complex | None:
    """Return the trace of a product of at most two operators with kernels, and else None."""
    kernels = _kernels_of_factors(A)
    if kernels is None or len(kernels) > 2:
        return None
    if len(kernels) == 1:
        return _along_diagonal(kernels[0], A)
    first, second = kernels
    return _double_integral(lambda x, y: first(x, y) * second(y, x), A, "trace")


def exact_hilbert_schmidt_norm(A: Operator, floor: float) -> float | None:
    """Return the norm of the kernel in the operator's spaces, or None if there is no kernel.

    A norm under `floor` may be all rounding.
    """
    k = kernel_of(A)
    if k is None:
        return None
    before, after = _density(A.source), _density(A.target)

    def square(x: Array, y: Array) -> Array:
        return np.abs(k(x, y)) ** 2 * after(x) * reciprocal(before(y))

    return math.sqrt(_double_integral(square, A, "Hilbert-Schmidt norm", floor**2).real)


def _along_diagonal(k: Kernel, A: Operator) -> complex:
    axis, x = A.domain.factors[0], probes(A.domain, _DIAGONAL_PROBES)
    with np.errstate(all="ignore"):
        values = k(x, x)
        near, nearer = (
            np.abs(k(x, x + np.array([[-step], [step]]) * axis.length) - values).max(axis=0)
            for step in (_NEAR, _NEARER)
        )
    if not np.isfinite(values).all():
        raise UnavailableError(f"The trace of {A} diverges: its kernel is infinite at y = x.")
    if np.median(nearer) > max(np.median(near) / 2, _JUMP * np.abs(values).max()):
        raise UnavailableError(
            f"{A} has no trace: its kernel jumps at y = x, so the sum of its singular values "
            "diverges. A.adjoint @ A has one."
        )
    return Function(lambda x: k(np.asarray(x), np.asarray(x)), A.domain).integral()


def _double_integral(k: Kernel, A: Operator, what: str, floor: float = 0) -> complex:
    formula = Formula(lambda x, y: k(np.asarray(x), np.asarray(y)), A.domain, signed=True)
    try:
        mesh = formula.mesh
    except InputError:
        raise UnavailableError(
            f"The {what} of {A} diverges: its kernel has a pole that is too strong."
        ) from None

    def both(grid: Grid) -> Array:
        rows = formula.matrix(grid).sum(axis=1)
        return np.array([grid.weights @ rows, grid.weights @ np.abs(rows)])

    found = refine(
        mesh, both, lambda new, old: abs(new[0] - old[0]) / (max(abs(new[1]), floor) or 1)
    )
    if not found.converged and found.error > _DIVERGENT:
        raise UnavailableError(
            f"The {what} of {A} seems to diverge: the integral of its kernel does not converge."
        )
    return found.checked(f"The {what}")[0]
