"""Linear coordinates of a domain, of which the first few are the slow ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.caching import cached_property
from ..runtime.pool import is_compiling
from .domains import Array, Domain
from .families import Family
from .partitions import Partition
from .points import columns, wrap

_CACHED_NUMBERS = 1 << 18  # points are mapped in pieces, which need no large copy


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map u = (x - mean) @ matrix. The data has about unit covariance in these coordinates.

    An angle is first unrolled to the turn that begins at its entry of `cuts`, which is where the
    data is sparsest.
    """

    domain: Domain
    cuts: Array
    mean: Array
    matrix: Array
    n_slow: int

    @cached_property
    def inverse(self) -> Array:
        """The matrix that leads back."""
        scales = np.abs(self.matrix).max(axis=1)  # columns may have very different units
        return np.linalg.inv(self.matrix / scales[:, None]) / scales

    @cached_property
    def log_jacobian(self) -> float:
        """What a log-density in these coordinates gains in the domain's own units."""
        return float(np.linalg.slogdet(self.matrix)[1])

    def encode(self, points: Array) -> Array:
        """Return all coordinates, with shape ``(m, d)``."""
        return self._project(points, self.matrix)

    def slow(self, points: Array) -> Array:
        """Return the slow coordinates, as points of a line or a box."""
        directions = self.matrix[:, : self.n_slow].T.copy()
        if self.n_slow < len(self.matrix) and is_compiling():
            from ..runtime.compiled_products import thin_product

            x = np.require(unrolled(self.domain, self.cuts, points), float, ["C", "W"])
            found = thin_product(x, self.mean, directions)
        else:
            found = self._project(points, directions.T)
        return found[:, 0] if self.n_slow == 1 else found

    def _project(self, points: Array, matrix: Array) -> Array:
        found, rows = np.empty((len(points), matrix.shape[1])), _CACHED_NUMBERS // len(matrix) + 1
        for start in range(0, len(points), rows):
            x = unrolled(self.domain, self.cuts, points[start : start + rows])
            np.matmul(x - self.mean, matrix, out=found[start : start + rows])
        return found

    def decode(self, coordinates: Array) -> Array:
        """Return the points with these coordinates. The ends of an interval reflect them."""
        x = coordinates @ self.inverse + self.mean
        for axis, column in zip(self.domain.factors, x.T):
            outside = np.flatnonzero(~axis.contains(column))
            folded = np.abs((column[outside] - axis.b) % (2 * axis.length) - axis.length)
            column[outside] = np.minimum(axis.a + folded, axis.b)
        return wrap(self.domain, x[:, 0] if self.domain.dimension == 1 else x)


def unrolled(domain: Domain, cuts: Array, points: Array) -> Array:
    """Return the points with shape ``(m, d)``, each angle in the turn that begins at its cut."""
    x = columns(points).T
    circles = [(i, axis) for i, axis in enumerate(domain.factors) if axis.periodic]
    x = x.copy() if circles else x
    for i, axis in circles:
        x[:, i] = cuts[i] + (x[:, i] - cuts[i]) % axis.length
    return x


@dataclass(frozen=True, eq=False, repr=False)
class OnSlowCoordinates(Family):
    """Functions of the slow coordinates, as functions on the whole domain.

    With no `basis`, they are the slow coordinates themselves.
    """

    basis: Family | None
    coordinates: Coordinates

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.coordinates.domain

    def __len__(self) -> int:
        return self.coordinates.n_slow if self.basis is None else len(self.basis)

    def evaluate(self, points: Array) -> Array:
        slow = self.coordinates.slow(points)
        return columns(slow).T if self.basis is None else self.basis.evaluate(slow)

    def combine(self, points: Array, coefficients: Array) -> Array:
        if self.basis is None:
            return (coefficients.T @ self.evaluate(points).T).T
        return self.basis.combine(self.coordinates.slow(points), coefficients)


@dataclass(frozen=True, eq=False)
class SlowPartition(Partition):
    """Boxes in the slow coordinates, which extend through all the others.

    Their volumes are those in the slow coordinates, so a density on them is a density of these.
    """

    boxes: Partition
    coordinates: Coordinates
    reaches_outside = True

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.coordinates.domain

    def __len__(self) -> int:
        return len(self.boxes)

    def locate(self, points: Array) -> Array:
        return self.boxes.locate(self.coordinates.slow(points))

    @property
    def volumes(self) -> Array:
        return self.boxes.volumes

    @cached_property
    def centers(self) -> Array:
        slow, maps = columns(self.boxes.centers).T, self.coordinates
        return wrap(self.domain, slow @ maps.inverse[: maps.n_slow] + maps.mean)

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """Boxes along the domain's axes with the same mean and variance as the points in ours."""
        lower, upper = (columns(corner).T for corner in self.boxes.corners)
        slow, fast = np.split(self.coordinates.inverse**2, [self.coordinates.n_slow])
        reach = np.sqrt(((upper - lower) / 2) ** 2 @ slow + 3 * fast.sum(axis=0))
        return self.centers - reach, self.centers + reach

    def sample(self, boxes: Array, rng: np.random.Generator) -> Array:
        slow = columns(self.boxes.sample(boxes.ravel(), rng)).T
        fast = rng.standard_normal((len(slow), self.domain.dimension - slow.shape[1]))
        return self.coordinates.decode(np.hstack([slow, fast])).reshape(*boxes.shape, -1)
