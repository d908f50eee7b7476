"""The families of functions that dictionaries become on a domain."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..errors import InputError
from ..spaces.callables import attempt
from ..spaces.domains import (
    Array,
    Axis,
    Domain,
    columns,
    describe,
    embed,
    from_columns,
    probes,
    product,
)
from ..spaces.function_sets import Functions
from ..spaces.functions import find_mesh
from ..spaces.mesh import Mesh


@dataclass(frozen=True, eq=False, repr=False)
class AxisBasis(Functions):
    """The first `size` functions of some kind on one axis."""

    domain: Axis
    size: int

    def __len__(self) -> int:
        return self.size

    def _unit(self, x: Array) -> Array:
        return (x - self.domain.a) / self.domain.length


@dataclass(frozen=True, eq=False, repr=False)
class GaussianBasis(AxisBasis):
    """Evenly spaced Gaussians whose width is `bandwidth` times the length of the axis."""

    bandwidth: float

    @cached_property
    def _centers(self) -> Array:
        if self.size == 1 and not self.domain.periodic:
            return np.array([0.5])
        return np.linspace(0, 1, self.size, endpoint=not self.domain.periodic)

    def evaluate(self, points: Array) -> Array:
        # Built with the points along the fast axis, since NumPy's inner loops should be long.
        distance = (self._unit(points) - self._centers[:, None]).T
        if not self.domain.periodic:
            return self._bump(distance)
        distance -= np.round(distance)
        # Summing over the windings keeps a wide Gaussian smooth opposite its centre.
        windings = math.ceil(8.6 * min(self.bandwidth, 10) - 0.5)
        return reduce(np.add, (self._bump(distance + k) for k in range(-windings, windings + 1)))

    def _bump(self, distance: Array) -> Array:
        distance *= distance
        distance *= -0.5 / self.bandwidth**2
        # Products of smaller values would be subnormal, which slows BLAS down many times.
        if self.bandwidth < 0.041:
            np.maximum(distance, -300, out=distance)
        return np.exp(distance, out=distance)


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialBasis(AxisBasis):
    """Legendre polynomials or powers, of the coordinate that runs from -1 to 1 along the axis."""

    orthogonal: bool

    def evaluate(self, points: Array) -> Array:
        vander = (
            np.polynomial.legendre.legvander
            if self.orthogonal
            else np.polynomial.polynomial.polyvander
        )
        return vander(2 * self._unit(points) - 1, self.size - 1)

    @property
    def mesh(self) -> Mesh:
        # High degrees oscillate fastest at the ends, where Chebyshev points crowd.
        turns = np.linspace(0, np.pi, self.size // 8 if self.size > 64 else 0)[1:-1]
        cuts = self.domain.a + self.domain.length * np.sin(turns / 2) ** 2
        return Mesh.of(self.domain, cuts, degree=self.size - 1)


class FourierBasis(AxisBasis):
    """The constant, then a cosine and a sine of each frequency."""

    def evaluate(self, points: Array) -> Array:
        angles = np.outer(2 * np.pi * self._unit(points), np.arange(1, self.size // 2 + 1))
        values = np.ones((len(points), self.size))
        values[:, 1::2] = np.cos(angles)
        values[:, 2::2] = np.sin(angles[:, : (self.size - 1) // 2])
        return values


@dataclass(frozen=True, eq=False, repr=False)
class SplineBasis(Functions):
    """The B-splines on strictly increasing knots. They are non-negative and sum to 1.

    On an interval they stay constant beyond the outer knots. On a circle the last knot is the
    first one again, one turn later.
    """

    domain: Axis
    knots: Array
    degree: int = 3

    def __len__(self) -> int:
        return len(self.knots) - 1 + (0 if self.domain.periodic else self.degree)

    @cached_property
    def _padded(self) -> Array:
        last = len(self.knots) - 1
        index = np.arange(-self.degree, last + self.degree + 1)
        if self.domain.periodic:
            return self.knots[index % last] + self.domain.length * (index // last)
        return self.knots[np.clip(index, 0, last)]

    def evaluate(self, points: Array) -> Array:
        # De Boor's recursion. Importing scipy.interpolate takes longer than a whole analysis.
        x = points
        if self.domain.periodic:
            x = np.where(x < self.knots[0], x + self.domain.length, x)
        x = np.clip(x, self.knots[0], self.knots[-1])
        cell = np.searchsorted(self.knots[1:-1], x, side="right")
        pieces = [np.ones(len(x))]
        for degree in range(1, self.degree + 1):
            raised = [np.zeros(len(x))]
            for j, piece in enumerate(pieces):
                upper = self._padded[cell + self.degree + j + 1]
                lower = self._padded[cell + self.degree + j + 1 - degree]
                share = piece * (x - lower) / (upper - lower)
                raised[j] += piece - share
                raised.append(share)
            pieces = raised
        values = np.zeros((len(x), len(self)))
        for j, piece in enumerate(pieces):
            values[np.arange(len(x)), (cell + j) % len(self)] += piece
        return values

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.of(self.domain, self.knots, self.degree)


@dataclass(frozen=True, eq=False, repr=False)
class TensorProductBasis(Functions):
    """All products of one function from each family, each family on axes of its own."""

    parts: tuple[Functions, ...]

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return product([axis for part in self.parts for axis in part.domain.factors])

    def __len__(self) -> int:
        return math.prod(map(len, self.parts))

    def evaluate(self, points: Array) -> Array:
        values, rest = np.ones((len(points), 1)), columns(points)
        for part in self.parts:
            own, rest = np.split(rest, [part.domain.dimension])
            outer = values[:, :, None] * part.evaluate(from_columns(own))[:, None, :]
            values = outer.reshape(len(points), values.shape[1] * len(part))
        return values

    @cached_property
    def mesh(self) -> Mesh:
        meshes = [part.mesh for part in self.parts]
        degree = 0 if all(mesh.degree == 0 for mesh in meshes) else None
        return Mesh(self.domain, tuple(c for mesh in meshes for c in mesh.breakpoints), degree)

    @property
    def scales(self) -> Array:
        return reduce(np.multiply.outer, [part.scales for part in self.parts]).ravel()


@dataclass(frozen=True, eq=False, repr=False)
class NormalizedGaussianBasis(Functions):
    """Gaussians about given centres, divided by their sum so that they span the constants.

    Distances are taken in the domain's Euclidean embedding, each coordinate divided by its entry
    of `widths`.
    """

    domain: Domain
    centers: Array
    widths: Array

    def __len__(self) -> int:
        return len(self.centers)

    def evaluate(self, points: Array) -> Array:
        x, centers = (embed(self.domain, each) / self.widths for each in (points, self.centers))
        middle = centers.mean(axis=0)
        x, centers = x - middle, centers - middle
        exponent = x @ centers.T - (centers**2).sum(axis=1) / 2
        exponent -= exponent.max(axis=1, keepdims=True)
        values = np.exp(np.maximum(exponent, -300, out=exponent), out=exponent)
        return values / values.sum(axis=1, keepdims=True)


class CallableBasis(Functions):
    """A user's callable that gives all its functions' values at once."""

    def __init__(self, f: Callable[..., Any], domain: Domain) -> None:
        self.domain = domain
        self._call = _by_columns(f, domain)
        sizes = np.abs(self.evaluate(probes(domain, 256))).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, 1.0)

    def __len__(self) -> int:
        return len(self._sizes)

    @property
    def scales(self) -> Array:
        return self._sizes

    def evaluate(self, points: Array) -> Array:
        values = self._call(points) if len(points) else np.empty((0, len(self)))
        if np.iscomplexobj(values):
            raise InputError("A dictionary must be real. Use real and imaginary parts instead.")
        bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
        if len(bad):
            raise InputError(
                f"The dictionary is not finite at x = {describe(points[bad[0]])}. "
                "Use functions that are finite on the whole domain."
            )
        return values

    @cached_property
    def mesh(self) -> Mesh:
        return find_mesh(lambda x: self.evaluate(x) / self._sizes, self.domain)


def _by_columns(f: Callable[..., Any], domain: Domain) -> Callable[[Array], Array]:
    """Find the way of calling `f` that gives one row per point and one column per function."""

    def rows(points: Array) -> Array:
        return np.asarray(f(points)).reshape(len(points), -1) * 1.0

    def listed(points: Array) -> Array:
        return np.column_stack([np.broadcast_to(each, len(points)) for each in f(points)]) * 1.0

    def singly(points: Array) -> Array:
        return np.array([np.ravel(f(x)) for x in points]) * 1.0

    trial = probes(domain, 23)
    for call in (rows, listed, singly):
        # Rows that were mixed up, or that depend on their neighbours, differ in a shorter call.
        whole, part = attempt(call, trial), attempt(call, trial[:5])
        if isinstance(whole, Exception) or isinstance(part, Exception):
            continue
        if whole[:5].shape == part.shape and np.allclose(whole[:5], part, 1e-9, 0, True):
            return call
    raise InputError(
        f"A Dictionary's callable must take m points of {domain!r} and return an array of shape "
        f"(m, n){f', but it raised {whole!r}' if isinstance(whole, Exception) else ''}."
    )
