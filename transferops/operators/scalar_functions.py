"""The functions that can be taken of an operator, and their values on numbers and on matrices."""

from __future__ import annotations

import cmath
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, UnavailableError
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spectral.krylov import finite_exponential

SINGULAR = 1e-12  # a matrix this close to a singular one, relative to its size, has no inverse
_ROUNDING = 1e-13  # of an eigenvalue, relative to the largest
_NEGATIVE_ROUNDING = 1e-10  # quadrature and whitening can push a zero eigenvalue this far down
_TRIAL_VALUES = np.linspace(-2.1, 2.3, 12)  # show whether a user's function is real


class ScalarFunction:
    """A function of one number. By default it is taken of a matrix through the eigenvalues."""

    needs_self_adjoint = True

    def __call__(self, values: Array) -> Array:
        """Evaluate at each value. The result is not finite where the function is not defined."""
        raise NotImplementedError

    @property
    def conjugate(self) -> ScalarFunction:
        """The function that takes the adjoint of A to the adjoint of f(A)."""
        return self

    def on_spectrum(self, values: Array, scale: float) -> Array:
        """Evaluate at computed eigenvalues, and refuse those where the function is not finite."""
        scale = max(scale, np.abs(values).max())
        # Roots, poles and jumps are usually at 0 or at 1, so rounding must not move these values.
        for exact in (1, -1, 0):
            values = np.where(np.abs(values - exact) <= _ROUNDING * scale, exact, values)
        values = np.where((values < 0) & (values > -_NEGATIVE_ROUNDING * scale), 0, values)
        images = self(values)
        if not np.isfinite(images).all():
            raise UnavailableError(self.objection(values[~np.isfinite(images)].min()))
        return images

    def objection(self, value: float) -> str:
        """Say why a value in the spectrum rules out the function."""
        return f"The function is not finite at {value:.6g}, which is in the operator's spectrum."

    def of_matrix(self, matrix: Array, scale: float) -> Array:
        """Return the function of a matrix, whose terms had the size `scale` before they cancelled.

        If the function needs a self-adjoint operator, the coordinates must be orthonormal.
        """
        values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
        return (vectors * self.on_spectrum(values, scale)) @ vectors.conj().T


@dataclass(frozen=True)
class Reciprocal(ScalarFunction):
    """The function 1 / z, which gives the inverse."""

    needs_self_adjoint = False
    exponent = -1

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(np.isinf(values), 0, 1 / values)

    def of_matrix(self, matrix: Array, scale: float) -> Array:
        if regularity(matrix, scale) < SINGULAR:
            raise UnavailableError(self.objection(0))
        return np.linalg.inv(matrix)

    def objection(self, value: float) -> str:
        return (
            "The operator is singular, so it has no inverse. Use solve(f) for the solution of "
            "least norm, or add a multiple of the identity."
        )


@dataclass(frozen=True)
class Exponential(ScalarFunction):
    """The function exp(z)."""

    needs_self_adjoint = False

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(values)

    def of_matrix(self, matrix: Array, scale: float) -> Array:
        from scipy.linalg import expm

        with np.errstate(all="ignore"):
            return finite_exponential(expm(matrix))


@dataclass(frozen=True)
class RealPower(ScalarFunction):
    """The function x ** exponent for x >= 0, where the exponent is not a whole number."""

    exponent: float

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.real(values) ** self.exponent

    def objection(self, value: float) -> str:
        if value < 0:
            return (
                f"The operator has the negative value {value:.6g} in its spectrum, so it has no "
                f"power {self.exponent:g}. Take the power of A.map(abs) instead."
            )
        return (
            f"The operator has {value:.6g} in its spectrum, so its power {self.exponent:g} is "
            "unbounded. Add a multiple of the identity."
        )


@dataclass(frozen=True)
class GivenFunction(ScalarFunction):
    """A user's function of a real number, or its complex conjugate."""

    f: Callable[[float], complex]
    is_conjugate: bool = False

    @property
    def name(self) -> str:
        """The function's name in formulas."""
        name = getattr(self.f, "__name__", "f")
        return ("conj " if self.is_conjugate else "") + (name if name.isidentifier() else "f")

    def _at(self, value: float) -> complex:
        try:
            image = self.f(value)
        except (ArithmeticError, ValueError):  # how the math module says "not defined here"
            return cmath.nan
        try:
            return complex(image)
        except (TypeError, ValueError):
            raise InputError(f"The function must return one number, not {image!r}.") from None

    def __call__(self, values: Array) -> Array:
        distinct, index = np.unique(np.real(values), return_inverse=True)
        with np.errstate(all="ignore"):
            images = np.array([self._at(value) for value in distinct])[index]
        if not images.imag[np.isfinite(images)].any():
            return np.where(np.isfinite(images), images.real, np.abs(images))
        return images.conj() if self.is_conjugate else images

    @cached_property
    def _is_real(self) -> bool:
        return np.isrealobj(self(_TRIAL_VALUES))

    @property
    def conjugate(self) -> ScalarFunction:
        return self if self._is_real else replace(self, is_conjugate=not self.is_conjugate)

    def on_spectrum(self, values: Array, scale: float) -> Array:
        images = super().on_spectrum(values, scale)
        if self._is_real and np.iscomplexobj(images):
            raise UnavailableError(
                "The function is real near 0, but complex on a part of the spectrum. Map its real "
                "part and its imaginary part separately."
            )
        return images


def regularity(matrix: Array, scale: float) -> float:
    """Estimate the distance to a singular matrix, relative to the norm or to a larger `scale`."""
    from scipy.linalg import get_lapack_funcs

    if matrix.shape[0] != matrix.shape[1]:
        return 0.0
    factorize, condition = get_lapack_funcs(("getrf", "gecon"), (matrix,))
    lu, _, singular = factorize(matrix)
    return 0.0 if singular else float(condition(lu, max(np.linalg.norm(matrix, 1), scale))[0])
