"""Eigenvalues, equations and exponentials of an operator that is known only by its products."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..errors import UnavailableError
from ..spaces.domains import Array
from .arpack import arpack_pairs
from .solvers import REPEATED, eigen

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# Where values crowd together, as on a long path, the later tolerances still give an answer.
_TOLERANCES = (1e-12, 1e-6, 1e-3)
_ROUGH = 1e-2  # the tolerance that is usually enough to see that no value was missed
_MOST_RESTARTS = 300
_FEWEST_VECTORS, _BASIS_ENTRIES, _MOST_VECTORS = 20, 4_000_000, 80  # of ARPACK's basis
_INDEPENDENT = 1e-8  # a vector is new if this share of it lies outside those found before
_SOLVED, _MOST_PRODUCTS = 1e-13, 20_000  # of an iteration for a linear equation
_MOST_CYCLES = 150  # of LGMRES, which takes about 30 products in each
_ACCEPTED = 1e-9  # the largest relative residual of a solution


def linear_operator(
    shape: tuple[int, int],
    product: Callable[[Array], Array],
    adjoint_product: Callable[[Array], Array],
    dtype: DTypeLike = float,
) -> LinearOperator:
    """Wrap two maps of columns for SciPy. The type is `dtype`, or complex if the images are."""
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator(
        shape,
        matvec=lambda x: product(x.reshape(-1, 1)),
        rmatvec=lambda x: adjoint_product(x.reshape(-1, 1)),
        matmat=product,
        rmatmat=adjoint_product,
        dtype=np.result_type(dtype, product(np.zeros((shape[1], 1)))),
    )


def leading_space(A: LinearOperator, k: int, which: str, hermitian: bool) -> tuple[Array, Array]:
    """Return orthonormal columns that span k or more leading eigenvectors, and the next value.

    One run of ARPACK may miss copies of a repeated value. So the search is repeated outside the
    space that was found, until the best value there is no better than the k-th.
    """
    from scipy.sparse.linalg import LinearOperator

    basis = _extended(np.empty((A.shape[0], 0), A.dtype), _best_pairs(A, k, which, hermitian)[1])
    while True:
        values = np.linalg.eigvals(basis.conj().T @ (A @ basis))
        scale = np.abs(values).max() or 1
        bar = np.sort(_merit(values, which))[::-1][:k][-1] + REPEATED * scale
        # The known vectors get a value that is not wanted. ARPACK's tolerance is relative to each
        # value, so the shift also moves the wanted ones away from zero.
        shift = {"modulus": 0, "largest": scale, "smallest": -scale}[which] * 2

        def outside(x: Array, basis: Array = basis, shift: float = shift) -> Array:
            x = x - basis @ (basis.conj().T @ x)
            image = A @ x + shift * x
            return image - basis @ (basis.conj().T @ image)

        rest, seed = LinearOperator(A.shape, outside, dtype=A.dtype), basis.shape[1]
        following, vectors = _best_pairs(rest, 1, which, hermitian, (_ROUGH,), seed)
        doubt = np.linalg.norm(rest @ vectors - vectors * following)
        if basis.shape[1] < k or _merit(following - shift, which).max() + 2 * doubt > bar:
            following, vectors = _best_pairs(rest, 1, which, hermitian, _TOLERANCES, seed)
        if basis.shape[1] >= k and _merit(following - shift, which).max() <= bar:
            return basis, following - shift
        basis = _extended(basis, vectors)
        if basis.shape[1] == seed:
            return basis, following - shift


def _merit(values: Array, which: str) -> Array:
    return {"modulus": np.abs(values), "largest": values.real, "smallest": -values.real}[which]


def _extended(basis: Array, vectors: Array) -> Array:
    if np.isrealobj(basis) and np.iscomplexobj(vectors):
        vectors = np.hstack([vectors.real, vectors.imag])
    for _ in range(2):
        vectors = vectors - basis @ (basis.conj().T @ vectors)
    directions, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return np.hstack([basis, directions[:, sizes > _INDEPENDENT]])


def _best_pairs(
    A: LinearOperator,
    k: int,
    which: str,
    hermitian: bool,
    tolerances: tuple[float, ...] = _TOLERANCES,
    seed: int = 0,
) -> tuple[Array, Array]:
    """Return k eigenpairs, to the first of the tolerances that can be reached."""
    size = 2 * k + int(np.clip(_BASIS_ENTRIES // A.shape[0], _FEWEST_VECTORS, _MOST_VECTORS))
    solve = partial(
        arpack_pairs, hermitian=hermitian, start=seed, basis_size=size, restarts=_MOST_RESTARTS
    )
    for tolerance in tolerances[:-1]:
        with suppress(UnavailableError):
            return solve(A, k, which, tolerance=tolerance)
    return solve(A, k, which, tolerance=tolerances[-1])


def eigenpairs(
    A: LinearOperator, k: int, which: str, hermitian: bool
) -> tuple[Array, Array, Array, Array]:
    """Return what `solvers.eigen` does. The last of all the values found is only approximate."""
    basis, following = leading_space(A, k, which, hermitian)
    values, right, left, found = eigen(basis.conj().T @ (A @ basis), k, which, hermitian)
    if hermitian:
        return values, basis @ right, basis @ left, np.append(found, following.real)
    right, partners = basis @ right, leading_space(A.H, len(found), which, False)[0]
    conjugates, vectors = np.linalg.eig(partners.conj().T @ (A.H @ partners))
    # Each left vector combines those of its own value, so that the two sets are biorthogonal.
    distances = np.abs(values[:, None] - conjugates.conj())
    tied = distances <= distances.min(axis=1, keepdims=True) + REPEATED * np.abs(values).max()
    left = partners @ vectors
    left = left @ (tied.T * np.linalg.pinv(tied * (right.conj().T @ left)))
    return values, right, left.real if np.isrealobj(right) else left, np.append(found, following)


def singular_triples(A: LinearOperator, k: int) -> tuple[Array, Array, Array, Array]:
    """Return what `solvers.singular` does. The last of all the values found is only approximate."""
    basis, following = leading_space(A.H @ A, k, "largest", True)
    left, values, right = np.linalg.svd(A @ basis, full_matrices=False)
    found = np.append(values, np.sqrt(np.abs(following)))
    return values[:k], left[:, :k], basis @ right[:k].conj().T, found


def least_norm(A: LinearOperator, f: Array, hermitian: bool) -> tuple[Array, float]:
    """Return the least-squares solution of least norm, and its relative residual."""
    from scipy.sparse.linalg import lsmr, minres

    def residual(u: Array) -> float:
        return float(np.linalg.norm(A @ u - f) / (np.linalg.norm(f) or 1))

    if hermitian and A.dtype == float and np.isrealobj(f):  # far quicker, if there is a solution
        u = minres(A, f, rtol=_SOLVED, maxiter=_MOST_PRODUCTS)[0]
        if (error := residual(u)) < _ACCEPTED:
            return u, error
    u, _, steps, *_ = lsmr(A, f, atol=_SOLVED, btol=_SOLVED, conlim=0, maxiter=_MOST_PRODUCTS)
    if steps >= _MOST_PRODUCTS:
        raise UnavailableError(
            f"The equation is too ill-conditioned: {steps:,} steps did not solve it. Add a "
            "multiple of the identity."
        )
    return u, residual(u)


def inverse_times(A: LinearOperator, columns: Array) -> Array:
    """Solve A u = f for each column f."""
    from scipy.sparse.linalg import lgmres

    def solution(f: Array) -> Array:
        u = lgmres(A, f, rtol=_SOLVED, maxiter=_MOST_CYCLES)[0]
        if np.linalg.norm(A @ u - f) <= _ACCEPTED * np.linalg.norm(f):
            return u
        u, residual = least_norm(A, f, False)  # slower, but it copes with values on both sides of 0
        if not residual <= _ACCEPTED:
            raise UnavailableError(
                "The operator is singular, or too ill-conditioned to be inverted by iteration. Use "
                "solve(f) for the solution of least norm, or add a multiple of the identity."
            )
        return u

    return np.column_stack([solution(f) for f in columns.T])


def exponential_times(A: LinearOperator, columns: Array) -> Array:
    """Multiply columns by exp(A)."""
    from scipy.sparse.linalg import expm_multiply

    probe = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[0])
    with np.errstate(all="ignore"):
        image = expm_multiply(A, columns, traceA=probe @ (A @ probe))  # only a shift depends on it
    return finite_exponential(image)


def finite_exponential(image: Array) -> Array:
    """Return the values of an exponential, or raise an error if they overflowed."""
    if not np.isfinite(image).all():
        raise UnavailableError(
            "The exponential is too large for floating point. Check the sign of the exponent: a "
            "walk in continuous time is (-t * L).exp()."
        )
    return image
