"""Symmetric block tridiagonal matrices with a zero diagonal, at a cost linear in the blocks.

The largest values of such a matrix with M rows of blocks lie about 1 / M^2 apart, so Lanczos's
method would need about M products. Here each row of blocks has a small subspace of its own, which
grows by the residuals as in LOBPCG. The projected matrix is banded, and inverse iteration
separates its values however close they are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..runtime.caching import cached_property
from ..spaces.domains import Array

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_RESIDUAL = 1e-9  # the error of a value is about its square, divided by the gap
_MOST_ITERATIONS = 300
_SPARE_VECTORS = 4  # beyond those wanted, so that the last ones converge too
_DENSE_SIZE = 400  # up to this size, a dense solver is quicker than inverse iteration
_INVERSE_STEPS = 4  # in each iteration; the next one continues from their result
_ROUNDING = 1e-13  # a smaller part of a vector of norm 1 adds no direction
_INDEPENDENT = 1e-10  # an eigenvalue of the Gram matrix of unit vectors that is more than rounding
_LEAST_SHIFT = 1e-8  # above the largest value, so that the shifted matrix can be factorised
_RESOLVENT_AT = 1 + 1e-6  # just above the values of a walk, which reach 1 if it is disconnected


@dataclass(frozen=True, eq=False)
class Eigenvectors:
    """Values from the top, their vectors cut into one part for each view, and their residuals."""

    values: Array
    parts: list[Array]
    residuals: Array


@dataclass(frozen=True, eq=False)
class Tridiagonal:
    """The matrix with ``steps[t] / sqrt(c[t] c[t + 1])`` beside the diagonal, in row t of blocks.

    The number c[t] of neighbours is 1 for the first and last view, and 2 for the others. If
    `excluded` is given, it holds a unit vector for each view that all the steps map to zero.
    """

    steps: Sequence[Array | LinearOperator]
    excluded: Sequence[Array] | None = None

    @cached_property
    def sizes(self) -> list[int]:
        """The dimension of each view."""
        return [step.shape[0] for step in self.steps] + [self.steps[-1].shape[1]]

    @cached_property
    def neighbors(self) -> Array:
        """The numbers c[t]."""
        return np.array([1, *[2] * (len(self.steps) - 1), 1])

    @cached_property
    def _factors(self) -> Array:
        return (self.neighbors[:-1] * self.neighbors[1:]) ** -0.5

    @property
    def count(self) -> int:
        """How many values cannot be negative. The others mirror them."""
        sizes = np.array(self.sizes) - (self.excluded is not None)
        return int(max(sizes[::2].sum(), sizes[1::2].sum()))

    def multiply(self, parts: Sequence[Array]) -> list[Array]:
        """Multiply columns that are cut into one part for each view."""
        images = [np.zeros_like(part) for part in parts]
        for t, (step, factor) in enumerate(zip(self.steps, self._factors)):
            images[t] += factor * (step @ parts[t + 1])
            images[t + 1] += factor * (step.T @ parts[t])
        return images

    def projected(self, bases: Sequence[Array]) -> Tridiagonal:
        """Restrict each view to the span of some orthonormal columns."""
        return Tridiagonal([a.T @ (s @ b) for s, (a, b) in zip(self.steps, pairwise(bases))])

    def dense(self) -> Tridiagonal:
        """Return the same matrix with arrays as steps."""
        return Tridiagonal([step @ np.eye(step.shape[1]) for step in self.steps], self.excluded)

    def leading(self, k: int) -> Eigenvectors:
        """Return the k largest values, where k is at most `count`."""
        rng, width = np.random.default_rng(0), min(k + max(_SPARE_VECTORS, k // 2), self.count)
        bases = [
            self._extended(t, np.empty((n, 0)), rng.standard_normal((n, min(n, width))))
            for t, n in enumerate(self.sizes)
        ]
        before = [rng.standard_normal((basis.shape[1], width)) for basis in bases]
        for _ in range(_MOST_ITERATIONS):
            values, found = self.projected(bases)._improved(before)
            parts = [basis @ each for basis, each in zip(bases, found)]
            errors = [image - part * values for image, part in zip(self.multiply(parts), parts)]
            residuals = np.sqrt(sum(np.einsum("ij,ij->j", each, each) for each in errors))
            if residuals[:k].max() < _RESIDUAL:
                break
            for t, error in enumerate(errors):
                kept, sizes, _ = np.linalg.svd(np.hstack([found[t], before[t]]), False)
                bases[t] = self._extended(t, bases[t] @ kept[:, sizes > _ROUNDING], error)
                before[t] = bases[t].T @ parts[t]
        return Eigenvectors(values[:k], [part[:, :k] for part in parts], residuals[:k])

    def _extended(self, view: int, basis: Array, vectors: Array) -> Array:
        """Add to orthonormal columns the directions of the vectors that are new."""
        known = basis if self.excluded is None else np.column_stack([basis, self.excluded[view]])
        for _ in range(2):  # the second round removes the rounding errors of the first
            vectors = vectors - known @ (known.T @ vectors)
            gram = vectors.T @ vectors
            norms = np.sqrt(gram.diagonal())
            scales = (norms > _ROUNDING) / np.maximum(norms, _ROUNDING)
            values, rotation = np.linalg.eigh(scales[:, None] * gram * scales)
            is_new = values > _INDEPENDENT
            vectors = vectors @ (scales[:, None] * rotation[:, is_new] / np.sqrt(values[is_new]))
        return np.hstack([basis, vectors])

    def _improved(self, guess: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Return better eigenpairs than the guess. The steps must be small arrays."""
        from scipy.linalg import eigh, qr

        width, cuts = guess[0].shape[1], np.cumsum(self.sizes)[:-1]

        def best_in(space: Array) -> tuple[Array, Array]:
            matrix = space.T @ np.vstack(self.multiply(np.split(space, cuts)))
            values, vectors = eigh(matrix, subset_by_index=(len(matrix) - width, len(matrix) - 1))
            return values[::-1], space @ vectors[:, ::-1]

        if sum(self.sizes) <= max(_DENSE_SIZE, (_INVERSE_STEPS + 1) * width):
            values, vectors = best_in(np.eye(sum(self.sizes)))
            return values, np.split(vectors, cuts)
        values, block = best_in(qr(np.vstack(guess), mode="economic")[0])
        solve, space = self._shifted_inverse(values[0], (values[0] - values[-1]) / 4), block
        for _ in range(_INVERSE_STEPS):
            space = qr(np.hstack([space, solve(space[:, -width:])]), mode="economic")[0]
        values, vectors = best_in(space)
        return values, np.split(vectors, cuts)

    def _shifted_inverse(self, top: float, margin: float) -> Callable[[Array], Array]:
        """Return the solver of (z - A) x = b, for a z not far above all values.

        The largest value is at least `top`. Cholesky's method succeeds just if z is above it.
        """
        from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

        starts = np.cumsum([0, *self.sizes])
        band = np.zeros((int((starts[2:] - starts[:-2]).max()), starts[-1]))
        for t, (step, factor) in enumerate(zip(self.steps, self._factors)):
            i, j = np.indices(step.shape, sparse=True)
            band[self.sizes[t] + j - i, starts[t] + i] = -factor * step
        margin = max(margin, _LEAST_SHIFT)
        while True:
            band[0] = top + margin
            try:
                lower = cholesky_banded(band, lower=True)
            except LinAlgError:
                margin *= 4
            else:
                return lambda b: cho_solve_banded((lower, True), b, check_finite=False)

    def schur_complements(self) -> tuple[list[Array], list[Array]]:
        r"""Return for each view what comes back to it from the past, and from the future.

        The diagonal block of the resolvent at 1 is :math:`c (c - P - F)^{-1}`, where P and F are
        these two Schur complements. The steps must be arrays.
        """

        def sweep(steps: Sequence[Array]) -> list[Array]:
            found = [np.zeros((len(steps[0]),) * 2)]
            for step, count in zip(steps, self.neighbors):
                shifted = _RESOLVENT_AT * count * np.eye(len(step)) - found[-1]
                found.append(step.T @ np.linalg.solve(shifted, step))
            return found

        return sweep(self.steps), sweep([step.T for step in reversed(self.steps)])[::-1]
