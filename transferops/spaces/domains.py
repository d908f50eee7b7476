"""The state spaces of processes: intervals, circles and their products."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, SpaceError
from ..runtime.caching import cached_property
from .values import as_floats, distinct_values, is_absent, to_float

Array = NDArray[Any]

_MAX_LISTED_NAMES = 8  # a message or a repr stays on one line


class Domain:
    """An `Interval`, a `Circle`, or a `Box` of them.

    Inside the library, m points are an array of shape ``(m,)`` on an interval or a circle, and
    ``(m, d)`` on a box.
    """

    @property
    def factors(self) -> tuple[Axis, ...]:
        """The interval or circle along each axis."""
        raise NotImplementedError

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.factors)

    @property
    def volume(self) -> float:
        """The length, area or volume."""
        return math.prod(axis.length for axis in self.factors)

    def __mul__(self, other: Domain) -> Box:
        if not isinstance(other, Domain):
            return NotImplemented
        return Box(*self.factors, *other.factors)

    def contains(self, x: ArrayLike) -> Array:
        """Test which points lie in the domain.

        A circle contains every finite angle.

        Parameters
        ----------
        x : array_like
            Points. On a box, the last axis holds the coordinates.

        Returns
        -------
        ndarray of bool
            One entry for each point.
        """
        points, shape = read_points(self, x)
        return within(self, points.reshape(-1, self.dimension).T).reshape(shape)[()]


@dataclass(frozen=True, repr=False)
class Axis(Domain):
    """The base class of `Interval` and `Circle`."""

    a: float
    b: float
    periodic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        try:
            a, b = float(self.a), float(self.b)
        except (TypeError, ValueError):
            a = b = math.nan
        if not (a < b and math.isfinite(b - a)):
            raise InputError(
                f"{type(self).__name__}(a, b) needs finite numbers with a < b, "
                f"not a={self.a!r} and b={self.b!r}."
            )
        object.__setattr__(self, "a", a)
        object.__setattr__(self, "b", b)

    @property
    def factors(self) -> tuple[Axis, ...]:
        """The interval or circle along each axis."""
        return (self,)

    @property
    def length(self) -> float:
        """The distance from a to b."""
        return self.b - self.a

    def wrap(self, x: Array) -> Array:
        """Map angles into [a, b).

        On an interval, the points are returned unchanged.

        Parameters
        ----------
        x : ndarray
            Points on this axis.

        Returns
        -------
        ndarray
            The wrapped points.
        """
        if not self.periodic:
            return x
        outside = (x < self.a) | (x >= self.b)
        if not outside.any():
            return x
        with np.errstate(invalid="ignore"):
            wrapped = self.a + (x - self.a) % self.length
        return np.where(outside, np.where(wrapped >= self.b, self.a, wrapped), x)

    def difference(self, x: Array, y: Array | float) -> Array:
        """Return x - y, which on a circle is taken along the shorter arc.

        Parameters
        ----------
        x : ndarray
            The end points.
        y : ndarray or float
            The start points.

        Returns
        -------
        ndarray
            The signed distances from y to x.
        """
        step = x - y
        return step - self.length * np.round(step / self.length) if self.periodic else step

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.a:.12g}, {self.b:.12g})"


class Interval(Axis):
    """The closed interval [a, b].

    Parameters
    ----------
    a, b : float
        The finite end points, with a < b.

    Examples
    --------
    >>> to.Interval(0, 1) * to.Circle(0, 360)
    Interval(0, 1) * Circle(0, 360)
    """


class Circle(Axis):
    """The interval [a, b) with its ends joined.

    Angles outside [a, b) are wrapped into it.

    Parameters
    ----------
    a, b : float
        The finite end points, with a < b. The period is b - a.

    Examples
    --------
    >>> to.Circle(0, 360).wrap(np.array([-90.0, 370.0]))
    array([270.,  10.])
    """

    periodic = True


@dataclass(frozen=True, init=False, repr=False)
class Categories(Interval):
    """The interval [0, n - 1], whose whole numbers stand for n names.

    Attributes
    ----------
    names : tuple of str
        The name of each whole number.
    """

    names: tuple[str, ...]

    def __init__(self, names: Iterable[str]) -> None:
        names = tuple(map(str, names))
        if len(names) < 2 or len(set(names)) < len(names):
            raise InputError(f"Categories need two or more different names, not {names!r}.")
        object.__setattr__(self, "names", names)
        super().__init__(0, len(names) - 1)

    @cached_property
    def _by_value(self) -> dict[float | None, int]:
        """The code of each number if all names are numbers, and otherwise nothing."""
        codes = {to_float(name): k for k, name in enumerate(self.names)}
        return {} if None in codes else codes

    def __repr__(self) -> str:
        omitted = len(self.names) - _MAX_LISTED_NAMES
        listed = ", ".join(map(repr, self.names[:_MAX_LISTED_NAMES]))
        return f"Categories({listed}{f' and {omitted} more' if omitted > 0 else ''})"


def has_numeric_names(domain: Categories) -> bool:
    """Say whether all names are numbers, so that `codes_of` reads a number as a name."""
    return bool(domain._by_value)


def codes_of(domain: Categories, x: object) -> Array:
    """Return the code of each name as a float, and NaN for a missing one.

    Numbers are taken as codes already, unless the names themselves are numbers.
    """
    if not has_numeric_names(domain) and isinstance(x, np.ndarray) and x.dtype.kind in "iuf":
        return as_floats(x)
    codes = {name: k for k, name in enumerate(domain.names)}

    def code(value: object) -> float:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number and str(value) in codes:
            return codes[str(value)]
        if is_absent(value):
            return math.nan
        if (number := to_float(value)) in domain._by_value:
            return domain._by_value[number]
        if is_number and number is not None and not has_numeric_names(domain):
            return number
        raise InputError(f"{value!r} is not among the codes of the signal, {domain!r}.")

    distinct, index = distinct_values(x)
    return np.array(list(map(code, distinct)), dtype=float)[index.ravel()].reshape(index.shape)


def names_at(domain: Categories, points: ArrayLike) -> Array:
    """Return the name that is nearest to each point, and the empty string for NaN."""
    nearest = np.clip(np.rint(as_floats(points)), domain.a, domain.b)
    return np.array([*domain.names, ""])[np.nan_to_num(nearest, nan=-1).astype(np.intp)]


@dataclass(frozen=True, init=False, repr=False)
class Box(Domain):
    """A product of intervals and circles.

    Its points have shape ``(..., d)``. Multiplying domains also gives a box.

    Parameters
    ----------
    *factors : Interval or Circle
        The axes, of which there must be two or more.

    Examples
    --------
    >>> to.Box(to.Interval(0, 2), to.Interval(0, 3)).volume
    6.0
    """

    _factors: tuple[Axis, ...]

    def __init__(self, *factors: Axis) -> None:
        if len(factors) < 2 or not all(isinstance(axis, Axis) for axis in factors):
            raise InputError("A Box is a product of two or more intervals and circles.")
        object.__setattr__(self, "_factors", factors)

    @property
    def factors(self) -> tuple[Axis, ...]:
        """The interval or circle along each axis."""
        return self._factors

    def __repr__(self) -> str:
        return " * ".join(map(repr, self.factors))


UNIT_INTERVAL = Interval(0, 1)


def product(factors: tuple[Axis, ...] | list[Axis]) -> Domain:
    """Return the domain with these axes."""
    return factors[0] if len(factors) == 1 else Box(*factors)


def hull(first: Domain, second: Domain) -> Domain | None:
    """Return the smallest domain that holds both, or None if they differ in more than intervals."""
    axes = list(zip(first.factors, second.factors))
    is_possible = all(p == q or type(p) is type(q) is Interval for p, q in axes)
    if first.dimension != second.dimension or not is_possible:
        return None
    return product([p if p == q else Interval(min(p.a, q.a), max(p.b, q.b)) for p, q in axes])


def as_domain(domain: object) -> Domain:
    """Accept a domain, or a pair of numbers for an interval."""
    if isinstance(domain, Domain):
        return domain
    if isinstance(domain, (tuple, list)) and len(domain) == 2:
        return Interval(*domain)
    raise InputError(f"domain must be an Interval, a Circle or a product of them, not {domain!r}.")


def same_domain(first: Domain, second: Domain) -> Domain:
    """Return the common domain, or raise an error that names both."""
    if first != second:
        raise SpaceError(f"The domains differ: {first!r} and {second!r}. Use one domain for both.")
    return first


def read_points(domain: Domain, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Return a user's points as floats, and the shape of a result with one entry for each."""
    if isinstance(domain, Categories):
        x = codes_of(domain, x)
    try:
        points = as_floats(x)
    except (TypeError, ValueError) as error:
        raise InputError(f"Points must be real numbers: {error}.") from None
    d = domain.dimension
    if d > 1 and points.shape[-1:] != (d,):
        raise InputError(f"Points on {domain!r} have shape (..., {d}), not {points.shape}.")
    return points, points.shape if d == 1 else points.shape[:-1]


def within(domain: Domain, coordinates: Array) -> Array:
    """Say for each column of coordinates, with one row for each axis, whether it is inside."""
    wrapped = ((axis, axis.wrap(x)) for axis, x in zip(domain.factors, coordinates))
    return np.all([(axis.a <= x) & (x <= axis.b) for axis, x in wrapped], axis=0)
