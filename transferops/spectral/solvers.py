"""Eigenvalues and singular values of a matrix in orthonormal coordinates."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array

_ARPACK = {"modulus": "LM", "largest": "LR", "smallest": "SR"}


def ordering(values: Array, which: str) -> Array:
    """Return the indices that sort values. Of a tie, the larger real, then imaginary part leads."""
    if which not in _ARPACK:
        raise InputError(f'which must be "modulus", "largest" or "smallest", not {which!r}.')
    scaled = values / (np.abs(values).max() or 1)
    key = {"modulus": -np.abs(scaled), "largest": -scaled.real, "smallest": scaled.real}[which]
    order = np.argsort(key)
    rank = np.empty(len(key), int)
    rank[order] = np.cumsum(np.diff(key[order], prepend=key.min()) > 1e-12)
    return np.lexsort((-scaled.imag, -scaled.real, rank))


def _dense(n: int, k: int, hermitian: bool) -> bool:
    # Krylov methods can miss copies of a repeated value, so they are used only where they must be.
    return n <= (2500 if hermitian else 1100) or k > n // 8


def _start(n: int) -> Array:
    return np.random.default_rng(0).standard_normal(n)


def eigen(matrix: Array, k: int, which: str, hermitian: bool) -> tuple[Array, Array, Array, Array]:
    """Return k eigenvalues, their right and left vectors, and all the values that were found.

    Right vectors have norm 1, and ``left.conj().T @ right`` is the identity.
    """
    if hermitian:
        values, right = _hermitian_pairs((matrix + matrix.conj().T) / 2, k, which)
        order = ordering(values, which)
        return values[order[:k]], right[:, order[:k]], right[:, order[:k]], values[order]
    if _dense(len(matrix), k, hermitian):
        from scipy.linalg import eig

        values, left, right = eig(matrix, left=True)
        order = left_order = ordering(values, which)
    else:
        from scipy.sparse.linalg import eigs

        options = {"k": k + 6, "which": _ARPACK[which], "v0": _start(len(matrix))}
        (values, right), (conjugates, left) = (
            eigs(m, **options) for m in (matrix, matrix.conj().T)
        )
        order, left_order = ordering(values, which), ordering(conjugates.conj(), which)
    values, right, left = values[order], right[:, order[:k]], left[:, left_order[:k]]
    noise = np.abs(values.imag) <= 1e-13 * np.abs(values).max()
    if np.isrealobj(matrix) and noise[:k].all():
        # Rounding can split a repeated real value into a pair; its two parts span the same space.
        right, left = (np.where(values[:k].imag < 0, v.imag, v.real) for v in (right, left))
        right = right / np.linalg.norm(right, axis=0)
    values = np.where(noise, values.real, values)
    left = left @ np.linalg.pinv(right.conj().T @ left, rcond=1e-13)
    return values[:k].real if np.isrealobj(right) else values[:k], right, left, values


def _hermitian_pairs(matrix: Array, k: int, which: str) -> tuple[Array, Array]:
    if _dense(len(matrix), k, hermitian=True):
        return np.linalg.eigh(matrix)
    from scipy.sparse.linalg import eigsh

    end = {"modulus": "LM", "largest": "LA", "smallest": "SA"}[which]
    return eigsh(matrix, k + 6, which=end, v0=_start(len(matrix)))


def singular(matrix: Array, k: int) -> tuple[Array, Array, Array, Array]:
    """Return k singular values, their left and right vectors, and all the values that were found."""
    if _dense(min(matrix.shape), k, hermitian=False):
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    else:
        from scipy.sparse.linalg import svds

        left, values, right = svds(matrix, k + 6, v0=_start(min(matrix.shape)))
    order = np.argsort(-values, kind="stable")
    return values[order[:k]], left[:, order[:k]], right[order[:k]].conj().T, values[order]


def phases(vectors: Array, compass: Array) -> Array:
    """Return the factors of modulus 1 that give each vector a positive product with `compass`."""
    products = compass @ vectors
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    products = np.where(np.abs(products) > 1e-12 * np.linalg.norm(compass), products, largest)
    return np.conj(products) / np.abs(products)
