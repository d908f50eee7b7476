"""The smallest singular value of zI - A at many points z, from one Schur form of A."""

from __future__ import annotations

import numpy as np

from ..errors import warn
from ..spaces.domains import Array
from . import solvers

_LARGEST_SIZE = 600  # the work at each point grows with the square of the size
_STEPS = 8  # of Lanczos; the error is then too small to see on a logarithmic scale
_TINY = 1e-100  # stands for a zero on the diagonal


def triangular_form(matrix: Array) -> tuple[Array, Array]:
    """Return a triangular matrix with the same pseudospectra, and the eigenvalues.

    A large matrix of high rank is restricted to the invariant subspace of its outer eigenvalues.
    """
    from scipy.linalg import get_lapack_funcs, rsf2csf, schur

    triangle, basis = schur(solvers.compressed(matrix))
    if np.isrealobj(triangle):
        triangle, basis = rsf2csf(triangle, basis)
    values = np.diag(triangle)
    if len(values) > _LARGEST_SIZE:
        warn(
            f"The contours are those of the {_LARGEST_SIZE} outer eigenvalues of {len(values)}, so "
            "the true ones may be wider. For exact contours, project on a smaller dictionary."
        )
        outer = np.argsort(np.argsort(-np.abs(values - values.mean()))) < _LARGEST_SIZE
        reorder = get_lapack_funcs("trsen", (triangle,))
        triangle = reorder(outer, triangle, basis, job="N", wantq=0)[0]
    return triangle[:_LARGEST_SIZE, :_LARGEST_SIZE], values


def smallest_singular_values(triangle: Array, points: Array) -> Array:
    """Return the smallest singular value of zI - T for each point z.

    This is Lanczos' method for the inverse of (zI - T)(zI - T)*, at all points at once.
    """
    scale = np.abs(triangle).max() or 1.0
    upper, z = triangle / scale, points.ravel() / scale
    # With rows and columns in reverse order, the adjoint is upper triangular too.
    adjoint = np.ascontiguousarray(upper.conj().T[::-1, ::-1])
    steps = min(_STEPS, len(upper))
    vectors = np.random.default_rng(0).standard_normal((len(upper), len(z))) + 0j
    vectors /= np.linalg.norm(vectors, axis=0)
    tridiagonal, behind = np.zeros((len(z), steps + 1, steps)), np.zeros_like(vectors)
    with np.errstate(all="ignore"):  # overflow means that the singular value is zero
        for i in range(steps):
            images = vectors.copy()
            _substitute(upper, z, images)
            images = images[::-1].copy()
            _substitute(adjoint, z.conj(), images)
            images = images[::-1] - behind
            diagonal = np.einsum("ij,ij->j", vectors.conj(), images).real
            images -= diagonal * vectors
            lengths = np.linalg.norm(images, axis=0)
            tridiagonal[:, i, i], tridiagonal[:, i + 1, i] = diagonal, lengths
            behind, vectors = lengths * vectors, images / np.where(lengths > 0, lengths, 1)
    finite, sizes = np.isfinite(tridiagonal).all(axis=(1, 2)), np.zeros(len(z))
    sizes[finite] = scale / np.sqrt(np.linalg.eigvalsh(tridiagonal[finite, :steps])[:, -1])
    return sizes.reshape(points.shape)


def _substitute(triangle: Array, shifts: Array, columns: Array) -> None:
    """Solve (shifts[j] I - T) u = columns[:, j] in place. All shifts share the matrix products."""
    h = len(triangle) // 2
    if not h:
        pivots = shifts - triangle[0, 0]
        columns /= np.where(pivots == 0, _TINY, pivots)
        return
    _substitute(triangle[h:, h:], shifts, columns[h:])
    columns[:h] += triangle[:h, h:] @ columns[h:]
    _substitute(triangle[:h, :h], shifts, columns[:h])
