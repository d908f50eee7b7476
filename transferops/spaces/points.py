"""Lists of m points, which have shape ``(m,)`` on a line and ``(m, d)`` on a box."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .domains import Array, Categories, Domain, names_at, read_points, within

# Square roots of primes are rationally independent, so their multiples fill a box evenly.
_STRIDES = np.sqrt([2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])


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


def flatten(domain: Domain, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Turn a user's points into a wrapped list of points, and the shape of the result."""
    points, shape = read_points(domain, x)
    listed = points.ravel() if domain.dimension == 1 else points.reshape(-1, domain.dimension)
    return wrap(domain, listed), shape


def lie_in(domain: Domain, points: Array) -> Array:
    """Return for each of a list of points whether it is in the domain."""
    return within(domain, columns(points))


def as_given(domain: Domain, points: Array) -> Array:
    """Return points as a user would write them: codes become their names."""
    return names_at(domain, points) if isinstance(domain, Categories) else points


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
        offset, radius = x - axis.a, axis.length / (2 * np.pi)
        if axis.periodic:
            parts += [radius * np.cos(offset / radius), radius * np.sin(offset / radius)]
        else:
            parts.append(offset)
    return np.stack(parts).T


def describe(point: Array | float) -> str:
    """Format one point for a message."""
    text = ", ".join(f"{x:.6g}" for x in np.ravel(point))
    return f"({text})" if np.ndim(point) else text
