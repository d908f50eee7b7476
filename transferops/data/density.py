"""Estimates of the density of the samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..bases.basis_functions import SplineBasis
from ..spaces.domains import Array
from ..spaces.function_sets import Dependent, Functions, Member
from ..spaces.functions import Function
from ..spaces.mesh import Mesh
from ..spaces.partitions import Cells, Partition
from ..spaces.piecewise import Steps
from ..spaces.quadrature import Grid

_PRIOR = 1e-3  # of one sample, spread evenly, keeps the estimate positive where there is no data
_RIDGE = 1e-6  # keeps its logarithm finite there


@dataclass(frozen=True, eq=False, repr=False)
class Exponential(Dependent):
    """The exponentials of a family."""

    basis: Functions

    def __len__(self) -> int:
        return len(self.basis)

    def evaluate(self, points: Array) -> Array:
        return np.exp(self.basis.evaluate(points))

    @property
    def mesh(self) -> Mesh:
        return replace(self.basis.mesh, degree=None, tolerance=1e-7)


def histogram(boxes: Partition, counts: Array) -> Function:
    """Return the density that is constant on each box."""
    masses = counts + _PRIOR * boxes.volumes / boxes.domain.volume
    return Member(Steps(boxes, (masses / masses.sum() / boxes.volumes)[:, None]))


def estimate_density(boxes: Partition, counts: Array) -> Function:
    """Return a smooth density on a line, and otherwise the histogram."""
    return log_spline(boxes, counts) if isinstance(boxes, Cells) else histogram(boxes, counts)


def log_spline(cells: Cells, counts: Array) -> Function:
    """Return the smooth density that best explains the counts in fine cells.

    Its logarithm is a cubic spline, fitted by Poisson regression with a penalty on the third
    derivative, whose strength Akaike's criterion picks. So it is positive, takes a Gaussian tail
    at no cost, and has no bias at the ends of an interval.
    """
    if len(cells) < 12:
        return histogram(cells, counts)
    splines, total = SplineBasis(cells.domain, _knots(cells, counts)), counts.sum()
    counts = counts + _PRIOR * cells.volumes / cells.domain.length
    # The nodes of Simpson's rule include the edges, so the spline cannot soar unseen beside one.
    nodes = np.append(cells.spread(np.array([0, 0.5])), cells.edges[-1])
    weights = np.zeros(len(nodes))
    for start, share in enumerate([1, 4, 1]):
        weights[start : start + 2 * len(cells) : 2] += share / 6 * cells.volumes
    design, penalty = splines.evaluate(nodes), _roughness(splines)
    exposure = total * weights / cells.domain.length
    observed = counts @ (design[:-1:2] + 4 * design[1::2] + design[2::2]) / 6

    def expected(c: Array) -> Array:
        return exposure * np.exp(np.minimum(design @ c, 300))

    def fit(strength: float, c: Array) -> tuple[float, Array]:
        """Return Akaike's criterion and the coefficients, by Newton's method from c."""
        stiffness = strength * penalty + _RIDGE * np.eye(len(c))

        def loss(c: Array) -> float:
            return float(expected(c).sum() - observed @ c + c @ stiffness @ c / 2)

        for _ in range(60):
            masses = expected(c)
            information = (design.T * masses) @ design
            slope = observed - masses @ design - stiffness @ c
            step, now = np.linalg.solve(information + stiffness, slope), loss(c)
            if slope @ step < 1e-8 + 1e-13 * abs(now):
                break
            c = c + next((step / 2**k for k in range(40) if loss(c + step / 2**k) <= now), 0)
        freedom = np.trace(np.linalg.solve(information + stiffness, information))
        return float(expected(c).sum() - observed @ c + freedom), c

    fits = [(np.inf, np.zeros(len(splines)))]
    for strength in 10.0 ** np.arange(5, -2.1, -0.5):
        fits.append(fit(strength, fits[-1][1]))
    coefficients = min(fits, key=lambda each: each[0])[1][:, None]
    grid = Grid.gauss([Cells(cells.domain, np.union1d(splines.knots, cells.edges[::4]))], [8])
    mass = grid.weights @ np.exp(np.minimum(splines.on_grid(grid) @ coefficients, 300))
    return Member(Exponential(splines.linear_combinations(coefficients - np.log(mass))))


def _knots(cells: Cells, counts: Array) -> Array:
    """Put a knot at every so many cells, and more where empty cells widen quickly."""
    intervals = min(56, len(cells) // 3, 4 + 2 * counts.sum() ** (1 / 3))
    widening = np.abs(np.diff(np.log(cells.volumes), prepend=np.log(cells.volumes[0])))
    shares = intervals / len(cells) + (counts == 0) * np.minimum(widening, 0.4) / 2
    place = np.cumsum([0, *shares])
    return np.interp(np.linspace(0, place[-1], int(place[-1] + 0.01) + 1), place, cells.edges)


def _roughness(splines: SplineBasis) -> Array:
    """Return the matrix of the summed squared third derivatives, each in its interval's units."""
    ends = splines.knots
    points = ends[:-1, None] + np.diff(ends)[:, None] * np.linspace(0, 1, 4)
    values = splines.evaluate(points.ravel()).reshape(len(points), 4, -1)
    third = 27 * np.diff(values, 3, axis=1)[:, 0]
    return third.T @ third
