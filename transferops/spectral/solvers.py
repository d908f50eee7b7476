"""Eigenvalues and singular values of a matrix in orthonormal coordinates."""

from __future__ import annotations

import numpy as np

from ..errors import InputError, UnavailableError
from ..spaces.domains import Array
from .arpack import arpack_pairs

# Relative to the largest value:
_TIE = 1e-12  # values this close are ordered as equal
_REAL = 1e-13  # a smaller imaginary part is rounding
REPEATED = 1e-9  # values this close share an eigenspace
_NULL = 1e-14  # a smaller singular value is rounding

# Under these sizes a dense solver is quicker than a search for the range, or than ARPACK.
_SMALLEST_LOW_RANK = 600
_SMALLEST_ITERATIVE = 1100
_SIZE_PER_VECTOR = 8
_RANGE_WIDTHS = (24, 160)  # further vectors in the two attempts to capture the range
_NULL_VECTORS = 8  # so many of them must map to rounding for the range to count as captured
_SPARSE_FILL = 20  # a matrix is stored sparse if under one in so many entries is not zero
_EXTRA_PAIRS = 6  # beyond those asked for, to show whether a gap follows
_SAME_SPACE = 1e-6  # distance under which two runs of ARPACK found the same eigenvectors


def ordering(values: Array, which: str) -> Array:
    """Return the indices that sort values. Ties go to the larger real, then imaginary part."""
    if which not in ("modulus", "largest", "smallest"):
        raise InputError(f'which must be "modulus", "largest" or "smallest", not {which!r}.')
    scaled = values / (np.abs(values).max() or 1)
    key = {"modulus": -np.abs(scaled), "largest": -scaled.real, "smallest": scaled.real}[which]
    order = np.argsort(key)
    rank = np.empty(len(key), int)
    rank[order] = np.cumsum(np.diff(key[order], prepend=key.min()) > _TIE)
    return np.lexsort((-scaled.imag, -scaled.real, rank))


def eigen(matrix: Array, k: int, which: str, hermitian: bool) -> tuple[Array, Array, Array, Array]:
    """Return k eigenvalues, their right and left vectors, and all the values that were found.

    Right vectors have norm 1, and ``left.conj().T @ right`` is the identity.
    """
    basis = _low_rank_basis(matrix, k)
    if basis is not None:
        values, right, left, found = eigen(basis.conj().T @ matrix @ basis, k, which, hermitian)
        return values, basis @ right, basis @ left, found
    if hermitian:
        matrix = (matrix + matrix.conj().T) / 2
        values, right = _iterative_pairs(matrix, k, which, hermitian) or np.linalg.eigh(matrix)
        order = ordering(values, which)
        return values[order[:k]], right[:, order[:k]], right[:, order[:k]], values[order]
    values, right, left = eigentriples(matrix, k, which)
    right, left = right[:, :k], left[:, :k]
    noise = np.abs(values.imag) <= _REAL * np.abs(values).max()
    if np.isrealobj(matrix) and noise[:k].all():
        # Rounding can split a repeated real value into a pair; its two parts span the same space.
        right, left = (np.where(values[:k].imag < 0, v.imag, v.real) for v in (right, left))
        right = right / np.linalg.norm(right, axis=0)
    values = np.where(noise, values.real, values)
    # Only vectors of one value are mixed, so that ill-conditioned ones cannot spoil the others.
    tied = np.abs(values[:k, None] - values[:k]) <= REPEATED * np.abs(values).max()
    left = left @ (tied * np.linalg.pinv(tied * (right.conj().T @ left), rcond=1e-13))
    return values[:k].real if np.isrealobj(right) else values[:k], right, left, values


def eigentriples(matrix: Array, k: int, which: str) -> tuple[Array, Array, Array]:
    """Return more than k eigenvalues in order, or all, with right and left vectors of norm 1."""
    pairs = _iterative_pairs(matrix, k, which, hermitian=False)
    partners = pairs and _iterative_pairs(matrix.conj().T, k, which, hermitian=False)
    if pairs and partners:
        (values, right), (conjugates, left) = pairs, partners
        order, left_order = ordering(values, which), ordering(conjugates.conj(), which)
    else:
        from scipy.linalg import eig

        values, left, right = eig(matrix, left=True)
        order = left_order = ordering(values, which)
    return values[order], right[:, order], left[:, left_order]


def compressed(matrix: Array) -> Array:
    """Return a matrix of low rank without most of its null space, and any other as it is."""
    basis = _low_rank_basis(matrix, 1, smallest=0)
    return matrix if basis is None else basis.conj().T @ matrix @ basis


def singular(matrix: Array, k: int) -> tuple[Array, Array, Array, Array]:
    """Return k singular values, their left and right vectors, and all the values found."""
    basis = _low_rank_basis(matrix, k)
    if basis is None and (pairs := _iterative_pairs(matrix, k, "largest", True, squared=True)):
        basis = np.linalg.qr(pairs[1])[0]
    left, values, right = np.linalg.svd(matrix if basis is None else matrix @ basis, False)
    right = right[:k].conj().T
    return values[:k], left[:, :k], right if basis is None else basis @ right, values


def _random(shape: tuple[int, ...], seed: int = 0) -> Array:
    return np.random.default_rng(seed).standard_normal(shape)


def _low_rank_basis(matrix: Array, k: int, smallest: int = _SMALLEST_LOW_RANK) -> Array | None:
    """Return orthonormal columns that span a matrix of low rank, its adjoint, and k null vectors.

    A smooth kernel has few values above rounding, so its problem shrinks with nothing lost.
    """
    n = len(matrix)
    for width in (k + extra for extra in _RANGE_WIDTHS):
        if n < max(smallest, _SIZE_PER_VECTOR * width) or matrix.shape != (n, n):
            break
        probe = _random((n, width))
        image = matrix @ probe
        sizes = np.linalg.svd(image, compute_uv=False)
        if sizes[-_NULL_VECTORS] <= _NULL * sizes[0]:
            both = [image, (probe.T @ matrix).conj().T, _random((n, k), seed=1)]
            basis = np.linalg.qr(np.hstack(both))[0]
            # A random rotation, since LAPACK's balancing of rows near zero would cost digits.
            return basis @ np.linalg.qr(_random((basis.shape[1],) * 2))[0]
    return None


def _iterative_pairs(
    matrix: Array, k: int, which: str, hermitian: bool, squared: bool = False
) -> tuple[Array, Array] | None:
    """Return a few more than k eigenpairs of A, or of A* A, if ARPACK is quick and reliable."""
    n = matrix.shape[1]
    if min(matrix.shape) <= max(_SMALLEST_ITERATIVE, _SIZE_PER_VECTOR * k):
        return None
    from scipy.sparse import csr_array, linalg

    sparse = np.count_nonzero(matrix) < matrix.size // _SPARSE_FILL
    A = linalg.aslinearoperator(csr_array(matrix) if sparse else matrix)
    A = A.H @ A if squared else A
    # After about so many restarts, the dense solver would have been quicker.
    restarts = n // (8 if sparse else 150)
    try:
        (values, vectors), (_, others) = (
            arpack_pairs(
                A,
                k + _EXTRA_PAIRS,
                which,
                hermitian=hermitian,
                start=seed,
                basis_size=2 * k + 40,
                restarts=restarts,
            )
            for seed in (0, 1)
        )
    except UnavailableError:
        return None
    # If copies of a repeated value were missed, two starts found different vectors for it.
    wanted, span = vectors[:, ordering(values, which)[:k]], np.linalg.qr(others)[0]
    missed = np.linalg.norm(wanted - span @ (span.conj().T @ wanted)) > _SAME_SPACE
    return None if missed else (values, vectors)


def phases(vectors: Array, reference: Array) -> Array:
    """Return the factors of modulus 1 that give each vector a positive product with `reference`."""
    products = reference @ vectors
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    products = np.where(np.abs(products) > 1e-12 * np.linalg.norm(reference), products, largest)
    return np.conj(products) / np.abs(products)
