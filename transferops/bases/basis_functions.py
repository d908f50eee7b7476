"""The families of functions that the built-in dictionaries give on a domain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..runtime.caching import cached_property
from ..spaces.domains import Array, Axis, Domain, product
from ..spaces.families import Family
from ..spaces.mesh import Mesh
from ..spaces.points import columns, embed, from_columns

_GAUSSIAN_REACH = 8.6  # standard deviations, beyond which a Gaussian is below 1e-16
_FLAT_BANDWIDTH = 10  # a wider Gaussian is constant on a circle, so more images add nothing
_MIN_EXPONENT = -300  # products of smaller values would be subnormal, which makes BLAS very slow
_NARROW_BANDWIDTH = 0.041  # only narrower Gaussians reach that exponent inside the domain
# Many polynomials get panels that shrink towards the ends, one for every few degrees.
_MAX_UNGRADED_SIZE, _DEGREES_PER_PANEL = 64, 8


@dataclass(frozen=True, eq=False, repr=False)
class AxisBasis(Family):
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
            return self._gaussian(distance)
        distance -= np.round(distance)
        # The sum over periodic images keeps a wide Gaussian smooth opposite its centre.
        periods = math.ceil(_GAUSSIAN_REACH * min(self.bandwidth, _FLAT_BANDWIDTH) - 0.5)
        return reduce(np.add, (self._gaussian(distance + k) for k in range(-periods, periods + 1)))

    def _gaussian(self, distance: Array) -> Array:
        distance *= distance
        distance *= -0.5 / self.bandwidth**2
        if self.bandwidth < _NARROW_BANDWIDTH:
            np.maximum(distance, _MIN_EXPONENT, out=distance)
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
        # High degrees oscillate fastest at the ends, where Chebyshev points are densest.
        count = self.size // _DEGREES_PER_PANEL if self.size > _MAX_UNGRADED_SIZE else 0
        angles = np.linspace(0, np.pi, count)[1:-1]
        cuts = self.domain.a + self.domain.length * np.sin(angles / 2) ** 2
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
class SplineBasis(Family):
    """The B-splines on strictly increasing knots. They are non-negative and sum to 1.

    On an interval they stay constant beyond the outer knots. On a circle the last knot is the
    first one again, one period later.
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

    @cached_property
    def pieces(self) -> Array:
        """The nonzero splines on each cell, as polynomials in a coordinate that runs from 0 to 1.

        The shape is (cell, spline, power), with the highest power first.
        """
        from scipy.interpolate import BSpline

        # A power of two changes no digit, and keeps the derivatives from overflowing.
        knots = np.ldexp(self._padded, -math.frexp(self.domain.length)[1])
        edges, width = knots[self.degree : len(knots) - self.degree], self.degree + 1
        starts, lengths = edges[:-1], np.diff(edges)[:, None]
        # Splines that are `width` apart share no cell, so they can be evaluated as one sum.
        sums = BSpline(knots, np.eye(width)[np.arange(len(knots) - width) % width], self.degree)
        taylor = [sums(starts, q) * lengths**q / math.factorial(q) for q in range(width)]
        cells = np.arange(len(lengths))[:, None]
        return np.stack(taylor[::-1], axis=-1)[cells, (cells + np.arange(width)) % width]

    def inside(self, points: Array) -> Array:
        """Return points between the outer knots at which the splines have the same values."""
        if self.domain.periodic:
            points = np.where(points < self.knots[0], points + self.domain.length, points)
        return np.fmax(np.fmin(points, self.knots[-1]), self.knots[0])

    def evaluate(self, points: Array) -> Array:
        # De Boor's recursion. Importing SciPy's would take longer than a small analysis.
        x, knots, degree = self.inside(points), self._padded, self.degree
        cell = self.knots[1:-1].searchsorted(x, side="right")
        behind = [x - knots[degree - i :].take(cell) for i in range(degree)]
        ahead = [knots[degree + 1 + i :].take(cell) - x for i in range(degree)]
        splines = [np.where(np.isnan(points), np.nan, 1.0) if degree else np.ones(len(x))]
        for order in range(degree):
            carried = np.zeros(len(x))
            for i in range(order + 1):
                share = splines[i] / (ahead[i] + behind[order - i])
                splines[i], carried = carried + ahead[i] * share, behind[order - i] * share
            splines.append(carried)
        values, rows = np.zeros(len(x) * len(self)), np.arange(len(x)) * len(self)
        for i, spline in enumerate(splines):  # on a circle, those a period apart add up to one
            values[rows + ((cell + i) % len(self) if self.domain.periodic else cell + i)] += spline
        return values.reshape(len(x), len(self))

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.of(self.domain, self.knots, self.degree)


@dataclass(frozen=True, eq=False, repr=False)
class TensorProductBasis(Family):
    """All products of one function from each family, each family on axes of its own."""

    parts: tuple[Family, ...]

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return product([axis for part in self.parts for axis in part.domain.factors])

    def __len__(self) -> int:
        return math.prod(map(len, self.parts))

    def evaluate(self, points: Array) -> Array:
        # Built with the points along the fast axis, since NumPy's inner loops should be long.
        values = np.ones((1, len(points)))
        for part, own in zip(self.parts, self.split(points)):
            outer = values[:, None] * np.ascontiguousarray(part.evaluate(own).T)
            values = outer.reshape(len(values) * len(part), len(points))
        return values.T

    def split(self, points: Array) -> list[Array]:
        """Return the coordinates of the points that each family depends on."""
        ends = np.cumsum([part.domain.dimension for part in self.parts])
        return [from_columns(own) for own in np.split(columns(points), ends[:-1])]

    @cached_property
    def mesh(self) -> Mesh:
        meshes = [part.mesh for part in self.parts]
        degree = 0 if all(mesh.degree == 0 for mesh in meshes) else None
        return Mesh(self.domain, tuple(c for mesh in meshes for c in mesh.breakpoints), degree)

    @property
    def scales(self) -> Array:
        return reduce(np.multiply.outer, [part.scales for part in self.parts]).ravel()


@dataclass(frozen=True, eq=False, repr=False)
class NormalizedGaussianBasis(Family):
    """Gaussians about given centres, divided by their sum so that they span the constants.

    Distances are taken in the domain's Euclidean embedding, each coordinate divided by its entry
    of `widths`.
    """

    domain: Domain
    centers: Array
    widths: Array

    def __len__(self) -> int:
        return len(self.centers)

    @cached_property
    def _exponents(self) -> tuple[Array, Array]:
        """The middle of the centres, and each exponent as a linear form in (x - middle, 1)."""
        centers = embed(self.domain, self.centers)
        middle = centers.mean(axis=0)
        scaled = (centers - middle) / self.widths
        return middle, np.column_stack([scaled / self.widths, -(scaled**2).sum(axis=1) / 2])

    def _mixed(self, points: Array, mixing: Array | None) -> Array:
        from ..runtime.compiled_weights import softmax

        middle, forms = self._exponents
        features = np.ones((len(middle) + 1, len(points)))
        np.subtract(embed(self.domain, points).T, middle[:, None], out=features[:-1])
        return softmax(forms, features, mixing)[0].T

    def evaluate(self, points: Array) -> Array:
        return self._mixed(points, None)

    def combine(self, points: Array, coefficients: Array) -> Array:
        if np.iscomplexobj(coefficients):
            return super().combine(points, coefficients)
        return self._mixed(points, coefficients.T)
