"""The one solver from moments to a spectrum.

Projected operators, cross-validation, the bootstrap and the validation all solve this problem.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.l2 import whiten
from . import solvers


@dataclass(frozen=True, eq=False)
class GalerkinSpectrum:
    """Values and functions. Each function is a column of coefficients in the dictionary.

    Attributes
    ----------
    values : ndarray, shape (k,)
    all_values : ndarray
        Every value that was found. Those after the first k show whether a gap follows.
    right, left : ndarray, shape (n, k)
        The right and left eigenfunctions, or the right and left singular functions.
    """

    values: Array
    all_values: Array
    right: Array
    left: Array


@dataclass(frozen=True, eq=False)
class GalerkinProblem:
    r"""An operator A on the span of a dictionary, given by three matrices of inner products.

    ``moments.xx`` and ``moments.yy`` are the Gram matrices in A's target and source space, and
    ``moments.xy`` holds :math:`\langle \phi_i, A \phi_j \rangle`. For the moments of a process, A
    is its Koopman operator. `scales` are the rough sizes of the functions.
    """

    moments: Moments
    scales: Array | float = 1.0

    @cached_property
    def target_basis(self) -> Array:
        """The coefficients of an orthonormal basis in the target space."""
        return whiten(self.moments.xx, self.scales)

    @cached_property
    def source_basis(self) -> Array:
        """The coefficients of an orthonormal basis in the source space."""
        same = np.array_equal(self.moments.xx, self.moments.yy)
        return self.target_basis if same else whiten(self.moments.yy, self.scales)

    @cached_property
    def images(self) -> Array:
        """The images of the dictionary's functions, as columns in the target's basis."""
        return self.target_basis.T @ self.moments.xy

    @cached_property
    def core(self) -> Array:
        """The matrix from the source's basis to the target's."""
        return self.images @ self.source_basis

    @cached_property
    def square(self) -> Array:
        """The matrix from the target's basis to itself, which has the eigenvalues."""
        return self.images @ self.target_basis

    def eig(self, k: int | None, which: str, self_adjoint: bool) -> GalerkinSpectrum:
        """Return k eigenvalues, or all. The signs of the functions are arbitrary."""
        basis = self.target_basis
        values, right, left, found = solvers.eigen(
            self.square, k or len(self.square), which, self_adjoint
        )
        right = basis @ right
        return GalerkinSpectrum(values, found, right, right if self_adjoint else basis @ left)

    def svd(self, k: int | None = None) -> GalerkinSpectrum:
        """Return the k largest singular values, or all."""
        values, left, right, found = solvers.singular(self.core, k or min(self.core.shape))
        return GalerkinSpectrum(values, found, self.source_basis @ right, self.target_basis @ left)

    def slow_spectrum(self, reversible: bool) -> GalerkinSpectrum:
        """Return all eigenvalues from the top if `reversible`, and else all singular values.

        In both cases `left` holds the functions of a step's start.
        """
        return self.eig(None, "largest", self_adjoint=True) if reversible else self.svd()


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums of phi(x) phi(x)^T, phi(x) phi(y)^T, phi(y) phi(y)^T and 1 over the pairs (x, y).

    Moments add, which is how threads, chunks, cross-validation and the bootstrap combine them.
    With a leading axis, they hold one sum for each block of time.
    """

    xx: Array
    xy: Array
    yy: Array
    weight: Array = field(default_factory=lambda: np.ones(()))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.xx, self.xy, self.yy, self.weight))

    def __add__(self, other: Moments) -> Moments:
        return Moments(*(a + b for a, b in zip(self, other)))

    @staticmethod
    def stack(blocks: Sequence[Moments]) -> Moments:
        """Put the moments of several blocks along a leading axis."""
        return Moments(*map(np.stack, zip(*blocks)))

    @staticmethod
    def of_counts(counts: Array, values: Array | None = None) -> Moments:
        """Return the moments of the sets' indicators, or of functions with these values on them."""
        if values is None:
            eye = np.eye(counts.shape[-1])
            xx, yy = (counts.sum(axis=axis)[..., None] * eye for axis in (-1, -2))
            return Moments(xx, counts, yy, counts.sum(axis=(-1, -2)))
        xx, yy = ((values.T * counts.sum(axis=axis)[..., None, :]) @ values for axis in (-1, -2))
        return Moments(xx, values.T @ counts @ values, yy, counts.sum(axis=(-1, -2)))

    def weighted_sum(self, multiplicities: Array) -> Moments:
        """Sum the blocks, each as often as the last axis of `multiplicities` says."""
        return Moments(*(np.tensordot(multiplicities, a, 1) for a in self))

    def total(self) -> Moments:
        """Sum the blocks."""
        return Moments(*(a.sum(axis=0) for a in self))

    def transformed(self, coefficients: Array) -> Moments:
        """Return the moments of linear combinations of the functions."""
        xx, xy, yy = (coefficients.T @ a @ coefficients for a in (self.xx, self.xy, self.yy))
        return Moments(xx, xy, yy, self.weight)

    def reversed(self) -> Moments:
        """Exchange x and y. These are the moments of the adjoint operator."""
        return Moments(self.yy, self.xy.conj().swapaxes(-1, -2), self.xx, self.weight)

    def symmetrized(self) -> Moments:
        """Count each pair half forwards and half backwards."""
        both = (self.xx + self.yy) / 2
        return Moments(both, (self.xy + self.xy.swapaxes(-1, -2)) / 2, both, self.weight)

    def lumped(self, share: float) -> Moments:
        """Move each Gram matrix by this share towards the diagonal matrix of its row sums.

        For a dictionary that sums to 1 this keeps the constants. It leads from the Galerkin
        projection (0) to a kernel smoother that is positive everywhere (1).
        """
        xx, yy = ((1 - share) * a + share * np.diag(a.sum(axis=1)) for a in (self.xx, self.yy))
        return Moments(xx, self.xy, yy, self.weight)

    def means(self) -> Moments:
        """Divide the sums by the weight, which gives Cxx, Cxy and Cyy."""
        xx, xy, yy = (a / self.weight[..., None, None] for a in (self.xx, self.xy, self.yy))
        return Moments(xx, xy, yy, self.weight / self.weight)
