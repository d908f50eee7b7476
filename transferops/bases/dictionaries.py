"""Dictionaries: recipes for a family of functions, which adapt to the domain of a process."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, whole_number
from ..spaces.domains import Axis, Domain, as_domain, same_domain
from ..spaces.function_sets import Functions, Joined
from ..spaces.functions import as_function
from ..spaces.partitions import Cells, Lattice
from ..spaces.piecewise import Steps
from .basis_functions import (
    CallableBasis,
    FourierBasis,
    GaussianBasis,
    PolynomialBasis,
    SplineBasis,
    TensorProductBasis,
)


class Dictionary:
    """The functions on which an operator is projected.

    ``a + b`` joins two dictionaries, and ``a * b`` is their tensor product, for a `Box`.

    Parameters
    ----------
    functions : callable or sequence of callables
        One callable that maps m points to an array of shape ``(m, n)``, or n callables. They get
        points in the user's own units.

    Examples
    --------
    >>> basis = to.Dictionary(lambda x: np.column_stack([x, x**2])) + to.Indicators(2)
    >>> basis.on(to.Interval(0, 4))(3.0)
    array([3., 9., 0., 1.])
    """

    def __init__(self, functions: Callable[..., Any] | Sequence[Callable[..., Any]]) -> None:
        if not (callable(functions) or (isinstance(functions, Sequence) and len(functions))):
            raise InputError(f"Dictionary takes a callable or a list of them, not {functions!r}.")
        self._functions = functions if callable(functions) else tuple(functions)

    def on(self, domain: Domain) -> Functions:
        """Return the functions of this dictionary on a domain."""
        return _bound(self, as_domain(domain))

    def _build(self, domain: Domain) -> Functions:
        if callable(self._functions):
            return CallableBasis(self._functions, domain)
        each = Joined(tuple(as_function(f, domain) for f in self._functions))
        return CallableBasis(each.evaluate, domain)

    def __add__(self, other: Dictionary) -> Dictionary:
        return _Union(self, other) if isinstance(other, Dictionary) else NotImplemented

    def __mul__(self, other: Dictionary) -> Dictionary:
        if not isinstance(other, Dictionary):
            return NotImplemented
        parts = [p for d in (self, other) for p in (d.parts if isinstance(d, _Product) else [d])]
        limits.check_dictionary(math.prod(getattr(part, "n", 1) for part in parts))
        return _Product(tuple(parts))

    def __repr__(self) -> str:
        return f"Dictionary({getattr(self._functions, '__name__', '...')})"


@lru_cache(maxsize=64)
def _bound(dictionary: Dictionary, domain: Domain) -> Functions:
    # One object for one dictionary and domain lets a process remember its moments.
    functions = dictionary._build(domain)
    limits.check_dictionary(len(functions))
    return functions


def bind(basis: Any, domain: Domain) -> Functions:
    """Accept a dictionary, or a family of functions on this domain."""
    if isinstance(basis, Dictionary):
        return basis.on(domain)
    if isinstance(basis, Functions):
        same_domain(basis.domain, domain)
        return basis
    raise InputError(
        f"basis must be a dictionary such as Gaussians(20) or Dictionary(callable), not {basis!r}."
    )


@dataclass(frozen=True, repr=False)
class _Union(Dictionary):
    first: Dictionary
    second: Dictionary

    def _build(self, domain: Domain) -> Functions:
        return Joined((self.first.on(domain), self.second.on(domain)))

    def __repr__(self) -> str:
        return f"{self.first!r} + {self.second!r}"


@dataclass(frozen=True, repr=False)
class _Product(Dictionary):
    parts: tuple[Dictionary, ...]

    def _build(self, domain: Domain) -> Functions:
        if len(self.parts) != domain.dimension:
            raise InputError(
                f"{self!r} has {len(self.parts)} factors, but {domain!r} has dimension "
                f"{domain.dimension}. Give one factor for each axis."
            )
        families = tuple(part.on(axis) for part, axis in zip(self.parts, domain.factors))
        partitions = (f.partition for f in families if isinstance(f, Steps))
        cells = tuple(each for each in partitions if isinstance(each, Cells))
        return (
            Steps(Lattice(cells)) if len(cells) == len(families) else TensorProductBasis(families)
        )

    def __repr__(self) -> str:
        return " * ".join(f"({p!r})" if isinstance(p, _Union) else repr(p) for p in self.parts)


@dataclass(frozen=True, repr=False)
class _Standard(Dictionary):
    """A dictionary of n functions on an interval or a circle."""

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number(self.n, "The number of functions"))
        limits.check_dictionary(self.n)

    def __len__(self) -> int:
        return self.n

    def _along(self, axis: Axis) -> Functions:
        raise NotImplementedError

    def _build(self, domain: Domain) -> Functions:
        if not isinstance(domain, Axis):
            raise InputError(
                f"{self!r} is for one axis, but the domain is {domain!r}. Multiply one dictionary "
                f"for each axis, as in {self!r} * {self!r}."
            )
        return self._along(domain)

    def __repr__(self) -> str:
        options = [(field.name, getattr(self, field.name)) for field in fields(self)[1:]]
        given = "".join(f", {name}={value:g}" for name, value in options if value is not None)
        return f"{type(self).__name__}({self.n}{given})"


class Indicators(_Standard):
    """The indicator functions of `n` equal boxes: Ulam's method."""

    def _along(self, axis: Axis) -> Functions:
        return Steps(Cells.regular(axis, self.n))


@dataclass(frozen=True, repr=False)
class Gaussians(_Standard):
    r"""`n` Gaussians :math:`\exp(-r^2 / 2s^2)` with evenly spaced centres.

    The centres include both ends of an interval; on a circle the functions are wrapped. No
    constant is added, so the leading value comes out a little under 1.

    Parameters
    ----------
    n : int
    bandwidth : float, optional
        The width s as a fraction of the domain's length. The default is 1 / n.
    """

    bandwidth: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        width = self.bandwidth
        if width is not None and not (isinstance(width, numbers.Real) and 0 < width < math.inf):
            raise InputError(
                f"bandwidth must be a positive fraction of the domain's length, not {width!r}."
            )

    def _along(self, axis: Axis) -> Functions:
        return GaussianBasis(axis, self.n, float(self.bandwidth or 1 / self.n))


class Legendre(_Standard):
    """The Legendre polynomials of degree under `n`, stretched over the domain."""

    def _along(self, axis: Axis) -> Functions:
        return PolynomialBasis(axis, self.n, orthogonal=True)


class Monomials(_Standard):
    """The powers under `n` of the coordinate that runs from -1 to 1 across the domain.

    They span the same space as `Legendre`, which is better conditioned.
    """

    def _along(self, axis: Axis) -> Functions:
        return PolynomialBasis(axis, self.n, orthogonal=False)


class Fourier(_Standard):
    """The first `n` of 1, cos t, sin t, cos 2t, ..., where t turns once across the domain."""

    def _along(self, axis: Axis) -> Functions:
        return FourierBasis(axis, self.n)


@dataclass(frozen=True, repr=False)
class BSplines(_Standard):
    """`n` B-splines of the given `degree` on evenly spaced knots, periodic on a circle."""

    degree: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n <= whole_number(self.degree, "degree", least=0):
            raise InputError(f"B-splines of degree {self.degree} need n > {self.degree}.")

    def _along(self, axis: Axis) -> Functions:
        cells = self.n if axis.periodic else self.n - self.degree
        return SplineBasis(axis, np.linspace(axis.a, axis.b, cells + 1), self.degree)
