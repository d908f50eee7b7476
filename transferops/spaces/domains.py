"""The state spaces of processes: intervals, circles and their products."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, SpaceError

Array = NDArray[Any]

# Square roots of primes are rationally independent, so their multiples fill a box evenly.
_STRIDES = np.sqrt([2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])
# What stands for a missing value among codes: these types, NaN, and the text that they print as.
_ABSENT_TYPES = ("NoneType", "NAType", "NaTType")
_ABSENT_TEXT = ("", "nan", "NaN", "NA", "<NA>", "N/A", "n/a", "#N/A")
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
        points, shape = flatten(self, x)
        return lie_in(self, points).reshape(shape)[()]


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
    """The interval [0, n - 1], whose whole numbers stand for n names."""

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

    @property
    def is_numeric(self) -> bool:
        """Whether all names are numbers, so that `encode` reads a number as a name."""
        return bool(self._by_value)

    def encode(self, x: object) -> Array:
        """Return the code of each name as a float, and NaN for a missing one.

        Numbers are taken as codes already, unless the names themselves are numbers.
        """
        if not self.is_numeric and isinstance(x, np.ndarray) and x.dtype.kind in "iuf":
            return as_floats(x)
        codes = {name: k for k, name in enumerate(self.names)}

        def code(value: object) -> float:
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not is_number and str(value) in codes:
                return codes[str(value)]
            if is_absent(value):
                return math.nan
            if (number := to_float(value)) in self._by_value:
                return self._by_value[number]
            if is_number and number is not None and not self.is_numeric:
                return number
            raise InputError(f"{value!r} is not among the codes of the signal, {self!r}.")

        distinct, index = distinct_values(x)
        return np.array(list(map(code, distinct)), dtype=float)[index.ravel()].reshape(index.shape)

    def decode(self, points: ArrayLike) -> Array:
        """Return the name that is nearest to each point, and the empty string for NaN."""
        nearest = np.clip(np.rint(as_floats(points)), self.a, self.b)
        return np.array([*self.names, ""])[np.nan_to_num(nearest, nan=-1).astype(np.intp)]

    def __repr__(self) -> str:
        omitted = len(self.names) - _MAX_LISTED_NAMES
        listed = ", ".join(map(repr, self.names[:_MAX_LISTED_NAMES]))
        return f"Categories({listed}{f' and {omitted} more' if omitted > 0 else ''})"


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


def columns(points: Array) -> Array:
    """Return the coordinates of m points as an array of shape ``(d, m)``."""
    return points[None] if points.ndim == 1 else points.T


def from_columns(coordinates: list[Array] | Array) -> Array:
    """Undo `columns`."""
    return coordinates[0] if len(coordinates) == 1 else np.stack(list(coordinates), axis=-1)


def wrap(domain: Domain, points: Array) -> Array:
    """Bring every angle among the points into its circle's range."""
    if not any(axis.periodic for axis in domain.factors):
        return points
    return from_columns([axis.wrap(x) for axis, x in zip(domain.factors, columns(points))])


def is_absent(value: object) -> bool:
    """Say whether a single value stands for a missing one."""
    if isinstance(value, str):
        return value.strip() in _ABSENT_TEXT
    if isinstance(value, (float, np.floating)):
        return math.isnan(value)
    return type(value).__name__ in _ABSENT_TYPES


def to_float(value: Any) -> float | None:
    """Return the number that a value is or spells, or None."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def distinct_values(x: Any) -> tuple[list[Any], Array]:
    """Return the distinct values in an array, and for each entry the index of its value.

    Those of a list are in the order in which they first appear.
    """
    if isinstance(x, np.ma.MaskedArray):
        x = np.where(np.ma.getmaskarray(x), np.array(None), x.data.astype(object))
    elif hasattr(x, "isna"):
        x = x.astype(object)  # pandas would turn integers into floats if one is missing
    values = np.asarray(x, dtype=object if isinstance(x, (list, tuple)) else None)
    if values.dtype.kind != "O":
        values = values.astype(str) if values.dtype.kind == "S" else values
        distinct, inverse = np.unique(values, return_inverse=True)
        return distinct.tolist(), inverse.reshape(values.shape)
    places: dict[object, int] = {}
    try:
        index = [places.setdefault(value, len(places)) for value in values.ravel().tolist()]
    except TypeError:
        raise InputError("The values have a ragged shape: their rows differ in length.") from None
    return list(places), np.array(index, np.intp).reshape(values.shape)


def as_floats(x: Any) -> Array:
    """Convert to floats, with NaN for masked values, None and the NA of pandas."""
    if isinstance(x, np.ma.MaskedArray):
        return np.ma.filled(x.astype(float), np.nan)
    try:
        return np.asarray(x, dtype=float)
    except TypeError:
        values = np.asarray(x, dtype=object)
        listed = [np.nan if type(v).__name__ in _ABSENT_TYPES else float(v) for v in values.ravel()]
        return np.reshape(listed, values.shape)


def flatten(domain: Domain, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Turn a user's points into a wrapped list of points, and the shape of the result."""
    if isinstance(domain, Categories):
        x = domain.encode(x)
    try:
        points = as_floats(x)
    except (TypeError, ValueError) as error:
        raise InputError(f"Points must be real numbers: {error}.") from None
    d = domain.dimension
    if d == 1:
        return wrap(domain, points.ravel()), points.shape
    if points.shape[-1:] != (d,):
        raise InputError(f"Points on {domain!r} have shape (..., {d}), not {points.shape}.")
    return wrap(domain, points.reshape(-1, d)), points.shape[:-1]


def lie_in(domain: Domain, points: Array) -> Array:
    """Return for each of a list of points whether it is in the domain."""
    axes = zip(domain.factors, columns(wrap(domain, points)))
    return np.all([(axis.a <= x) & (x <= axis.b) for axis, x in axes], axis=0)


def as_given(domain: Domain, points: Array) -> Array:
    """Return points as a user would write them: codes become their names."""
    return domain.decode(points) if isinstance(domain, Categories) else points


def is_missing(points: Array) -> Array:
    """Return for each point whether any of its coordinates is NaN."""
    return np.logical_or.reduce(np.isnan(columns(points)))


def tensor(axes: list[Array]) -> Array:
    """Return every combination of the coordinates, the last axis running fastest."""
    return from_columns([x.ravel() for x in np.meshgrid(*axes, indexing="ij")])


def probes(domain: Domain, count: int) -> Array:
    """Return well-spread points that avoid every round number."""
    index = np.arange(1, count + 1)
    coordinates = []
    for i, axis in enumerate(domain.factors):
        # With more axes than strides, the strides are used again with fractional powers.
        repeat, place = divmod(i, len(_STRIDES))
        stride = _STRIDES[place] ** (1 + repeat / 7)
        coordinates.append(axis.a + axis.length * (index * stride % 1))
    return from_columns(coordinates)


def embed(domain: Domain, points: Array) -> Array:
    """Return Euclidean coordinates, in which each periodic axis is a circle of its length."""
    parts = []
    for axis, x in zip(domain.factors, columns(points)):
        radius = axis.length / (2 * np.pi)
        angle = (x - axis.a) / radius
        parts += [radius * np.cos(angle), radius * np.sin(angle)] if axis.periodic else [x - axis.a]
    return np.stack(parts, axis=-1)


def describe(point: Array | float) -> str:
    """Format one point for a message."""
    text = ", ".join(f"{x:.6g}" for x in np.ravel(point))
    return f"({text})" if np.ndim(point) else text
