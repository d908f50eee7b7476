"""Estimates of the density of the samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..bases.families import Splines
from ..spaces.domains import Array
from ..spaces.functions import Dependent, Function, Functions, Member
from ..spaces.mesh import Mesh
from ..spaces.partitions import Cells, Partition
from ..spaces.piecewise import Steps
from ..spaces.quadrature import Grid

_PRIOR = 1e-3  # of one sample, spread evenly, keeps the estimate positive where there is no data


@dataclass(frozen=True, eq=False, repr=False)
class Exponential(Dependent):
    """The exponentials of a family."""

    basis: Functions

    def __len__(self) -> int:
        return len(self.basis)

    def _evaluate(self, points: Array) -> Array:
        return np.exp(self.basis._evaluate(points))

    @property
    def _mesh(self) -> Mesh:
        return replace(self.basis._mesh, degree=None, tolerance=1e-7)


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
    axis = cells.domain
    intervals = int(min(56, len(cells) // 3, 4 + 2 * counts.sum() ** (1 / 3)))
    knots = np.interp(np.linspace(0, len(cells), intervals + 1), range(len(cells) + 1), cells.edges)
    splines = Splines(axis, knots)
    design, penalty = splines._evaluate(cells.centers), _roughness(splines)
    exposure = counts.sum() * cells.volumes / axis.length
    counts = counts + _PRIOR * cells.volumes / axis.length

    def fit(strength: float, c: Array) -> tuple[float, Array]:
        def misfit(c: Array) -> float:
            return float(exposure @ np.exp(np.minimum(design @ c, 300)) - counts @ design @ c)

        def loss(c: Array) -> float:
            return misfit(c) + strength * c @ penalty @ c / 2

        for _ in range(60):
            expected = exposure * np.exp(design @ c)
            information = (design.T * expected) @ design
            curvature = information + strength * penalty + 1e-9 * np.eye(len(c))
            slope = design.T @ (counts - expected) - strength * penalty @ c
            step, now = np.linalg.solve(curvature, slope), loss(c)
            if slope @ step < 1e-8 + 1e-13 * abs(now):
                break
            c = c + next((step / 2**k for k in range(40) if loss(c + step / 2**k) <= now), 0)
        return misfit(c) + np.trace(np.linalg.solve(curvature, information)), c

    fits = [(np.inf, np.zeros(len(splines)))]
    for strength in 10.0 ** np.arange(5, -2.1, -0.5):
        fits.append(fit(strength, fits[-1][1]))
    coefficients = min(fits, key=lambda each: each[0])[1][:, None]
    grid = Grid.gauss([Cells(axis, knots)], [24])
    total = grid.weights @ np.exp(splines._on(grid) @ coefficients)
    return Member(Exponential(splines._mixed(coefficients - np.log(total))))


def _roughness(splines: Splines) -> Array:
    """Return the matrix of the summed squared third derivatives, each in its interval's units."""
    ends = splines.knots
    points = ends[:-1, None] + np.diff(ends)[:, None] * np.linspace(0, 1, 4)
    values = splines._evaluate(points.ravel()).reshape(len(points), 4, -1)
    third = 27 * np.diff(values, 3, axis=1)[:, 0]
    return third.T @ third
