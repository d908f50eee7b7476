"""Estimates of the density of the samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..bases.basis_functions import SplineBasis
from ..spaces.domains import Array
from ..spaces.families import Dependent, Family, Member
from ..spaces.functions import Function
from ..spaces.mesh import Mesh
from ..spaces.partitions import Cells, Partition
from ..spaces.piecewise import Steps
from ..spaces.quadrature import Grid

_PRIOR = 1e-3  # of one sample, spread evenly, keeps the estimate positive where there is no data
_RIDGE = 1e-6  # keeps its logarithm finite there
_MESH_TOLERANCE = 1e-7  # a density estimate is far less accurate, so quadrature may stop here
_MIN_SPLINE_CELLS = 12  # fewer cells cannot determine a spline, so the histogram is used
_MAX_EXPONENT = 300  # keeps a trial step from overflowing
_PENALTIES = 10.0 ** np.arange(5, -2.1, -0.5)  # strongest first; each fit starts from the last
_NEWTON_STEPS, _STEP_HALVINGS = 60, 40  # bounds on the work; the loss is convex
_NEWTON_ATOL, _NEWTON_RTOL = 1e-8, 1e-13  # a smaller predicted gain is negligible, or rounding
_MASS_ORDER, _MASS_CELLS = 8, 4  # the normalising integral has this many nodes per this many cells
_MAX_INTERVALS, _CELLS_PER_INTERVAL = 56, 3  # keep the fit small, and determined by the counts
_MAX_WIDENING = 0.4  # about log(1.5), the growth of graded cells; it limits additional knots


@dataclass(frozen=True, eq=False, repr=False)
class Exponential(Dependent):
    """The exponentials of a family."""

    basis: Family

    def __len__(self) -> int:
        return len(self.basis)

    def evaluate(self, points: Array) -> Array:
        return np.exp(self.basis.evaluate(points))

    @property
    def mesh(self) -> Mesh:
        return replace(self.basis.mesh, degree=None, tolerance=_MESH_TOLERANCE)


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
    derivative, whose strength Akaike's criterion picks. So it is positive, fits a Gaussian tail
    without penalty, and has no bias at the ends of an interval.
    """
    if len(cells) < _MIN_SPLINE_CELLS:
        return histogram(cells, counts)
    splines, total = SplineBasis(cells.domain, _knots(cells, counts)), counts.sum()
    counts = counts + _PRIOR * cells.volumes / cells.domain.length
    # The nodes of Simpson's rule include the edges, so a steep rise at an edge is not missed.
    nodes = np.append(cells.spread(np.array([0, 0.5])), cells.edges[-1])
    weights = np.zeros(len(nodes))
    for start, share in enumerate([1, 4, 1]):
        weights[start : start + 2 * len(cells) : 2] += share / 6 * cells.volumes
    design, penalty = splines.evaluate(nodes), _roughness(splines)
    exposure = total * weights / cells.domain.length
    observed = counts @ (design[:-1:2] + 4 * design[1::2] + design[2::2]) / 6

    def expected(c: Array) -> Array:
        return exposure * np.exp(np.minimum(design @ c, _MAX_EXPONENT))

    def fit(strength: float, c: Array) -> tuple[float, Array]:
        """Return Akaike's criterion and the coefficients, by Newton's method from c."""
        stiffness = strength * penalty + _RIDGE * np.eye(len(c))

        def loss(c: Array) -> float:
            return float(expected(c).sum() - observed @ c + c @ stiffness @ c / 2)

        for _ in range(_NEWTON_STEPS):
            masses = expected(c)
            information = (design.T * masses) @ design
            gradient = observed - masses @ design - stiffness @ c
            step, current = np.linalg.solve(information + stiffness, gradient), loss(c)
            if gradient @ step < _NEWTON_ATOL + _NEWTON_RTOL * abs(current):
                break
            trials = (c + step / 2**k for k in range(_STEP_HALVINGS))
            c = next((trial for trial in trials if loss(trial) <= current), c)
        degrees_of_freedom = np.trace(np.linalg.solve(information + stiffness, information))
        return float(expected(c).sum() - observed @ c + degrees_of_freedom), c

    fits = [(np.inf, np.zeros(len(splines)))]
    for strength in _PENALTIES:
        fits.append(fit(strength, fits[-1][1]))
    coefficients = min(fits, key=lambda each: each[0])[1][:, None]
    panels = Cells(cells.domain, np.union1d(splines.knots, cells.edges[::_MASS_CELLS]))
    grid = Grid.gauss([panels], [_MASS_ORDER])
    mass = grid.weights @ np.exp(np.minimum(splines.on_grid(grid) @ coefficients, _MAX_EXPONENT))
    return Member(Exponential(splines.linear_combinations(coefficients - np.log(mass))))


def _knots(cells: Cells, counts: Array) -> Array:
    """Place knots at equal numbers of cells, and more where empty cells widen quickly."""
    intervals = min(
        _MAX_INTERVALS, len(cells) // _CELLS_PER_INTERVAL, 4 + 2 * counts.sum() ** (1 / 3)
    )
    widening = np.abs(np.diff(np.log(cells.volumes), prepend=np.log(cells.volumes[0])))
    shares = intervals / len(cells) + (counts == 0) * np.minimum(widening, _MAX_WIDENING) / 2
    place = np.cumsum([0, *shares])
    return np.interp(np.linspace(0, place[-1], int(place[-1] + 0.01) + 1), place, cells.edges)


def _roughness(splines: SplineBasis) -> Array:
    """Return the matrix of the summed squared third derivatives, each in its interval's units."""
    ends = splines.knots
    points = ends[:-1, None] + np.diff(ends)[:, None] * np.linspace(0, 1, 4)
    values = splines.evaluate(points.ravel()).reshape(len(points), 4, -1)
    third = 27 * np.diff(values, 3, axis=1)[:, 0]
    return third.T @ third
