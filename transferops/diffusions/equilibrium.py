"""The invariant density of a diffusion, kept as a logarithm since it spans many magnitudes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..data.density import Exponential
from ..runtime.caching import cached_property
from ..spaces.breakpoints import graded_breakpoints
from ..spaces.domains import Array, Axis
from ..spaces.families import Member
from ..spaces.functions import Function
from ..spaces.mesh import Mesh, refine
from ..spaces.piecewise import Piecewise, resolve
from ..spaces.points import columns, from_columns, probes
from ..spaces.quadrature import Grid
from .coefficients import Coefficients, LangevinDrift
from .elements import BOX_TOLERANCE, AxisCalculus, ElementMesh, GeneratorMatrix, diagonal, factorize

# The table of the logarithm: panels along each axis, and their order.
_LINE_PANELS, _BOX_PANELS, _ORDER = 256, 16, 16
_LARGEST_LOGARITHM = 600  # floating point overflows at 709
_NARROWEST_PANEL = 1e-5  # share of the axis; narrower panels cost second derivatives their digits
_CIRCULATION = 1e-8  # a change of the logarithm around a closed path that counts as none
_WALL_DENSITY = 1e-7  # share of the peak, under which a wall does not disturb a rotation
_PROBES = 512  # points on each wall, at which the potential is examined
_SHIFT = 1e-12  # of the largest entry; makes the matrix regular for inverse iteration
_INVERSE_ITERATIONS = 6
_NOISE_FLOOR = 1e-14  # share of the peak; a null vector is not more accurate than this


class ExactExponential(Exponential):
    """The exponentials of a family that is no estimate, so that integrals keep their tolerance."""

    @property
    def mesh(self) -> Mesh:
        return self.basis.mesh.without_degree()


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The logarithm of the invariant density, and whether no probability circulates."""

    logarithm: Piecewise
    reversible: bool

    @cached_property
    def density(self) -> Function:
        """The invariant density."""
        return Member(ExactExponential(self.logarithm))

    @cached_property
    def reciprocal(self) -> Function:
        """One over the invariant density, limited so that it stays finite."""
        values = np.minimum(-self.logarithm.values, _LARGEST_LOGARITHM)
        return Member(ExactExponential(replace(self.logarithm, values=values)))

    @property
    def mesh(self) -> Mesh:
        """The mesh on which the coefficients and the density are resolved."""
        return self.logarithm.mesh


def find_equilibrium(coefficients: Coefficients) -> Equilibrium:
    """Use a closed form if there is one, and otherwise solve the Fokker-Planck equation."""
    domain, mesh = coefficients.domain, coefficients.mesh
    if isinstance(domain, Axis):
        cuts = graded_breakpoints(partial(_roughness, coefficients), domain, mesh.breakpoints[0])
        grid = Grid.gauss((mesh | Mesh.of(domain, cuts)).cells(_LINE_PANELS), [_ORDER])
        logarithm, reversible = _on_line(coefficients, grid)
        mesh = _with_wide_panels(mesh, cuts)
    else:
        mesh = replace(mesh, tolerance=BOX_TOLERANCE)
        grid = Grid.gauss(mesh.cells(_BOX_PANELS), [_ORDER] * 2)
        logarithm, reversible = (
            _of_potential(coefficients, grid)
            or _of_gradient_field(coefficients, grid)
            or (_of_null_vector(coefficients, mesh, grid), False)
        )
    logarithm = logarithm - logarithm.max()
    logarithm -= np.log(grid.weights @ np.exp(logarithm))
    table = Piecewise(grid.panels, grid.orders, logarithm[:, None])

    def mass(coarse: Grid) -> Array:
        return coarse.weights @ np.exp(table.on_grid(coarse))

    # Grids that miss the peaks of the density could agree on a wrong result, so they are skipped.
    resolved = refine(mesh, mass, lambda new, old: float(abs(new[0] - 1) + abs(old[0] - 1)))
    return Equilibrium(replace(table, known_mesh=resolved.mesh), reversible)


def _slope(coefficients: Coefficients, x: Array) -> Array:
    return coefficients.drift(x)[:, 0] / coefficients.diffusivity(x)[:, 0, 0]


def _roughness(coefficients: Coefficients, x: Array) -> Array:
    """Return a function that is steep wherever b / A or log A is."""
    diffusivity = coefficients.diffusivity(x)[:, 0, 0]
    return _slope(coefficients, x) * coefficients.domain.volume + np.log(diffusivity)


def _with_wide_panels(mesh: Mesh, cuts: Array) -> Mesh:
    """Add those of the cuts that leave no narrow panel."""
    axis = mesh.domain.factors[0]
    kept = [axis.a, axis.b, *mesh.breakpoints[0]]
    for cut in cuts:
        if np.abs(np.subtract(kept, cut)).min() > _NARROWEST_PANEL * axis.length:
            kept.append(cut)
    return Mesh.of(axis, kept)


def _on_line(coefficients: Coefficients, grid: Grid) -> tuple[Array, bool]:
    """With S' = b / A, the density is exp(S) / A, times an integral of exp(-S) on a circle."""
    axis, slope = AxisCalculus(grid, 0), _slope(coefficients, grid.points)
    action, (tilt,) = axis.integrate(slope)
    logarithm = action - np.log(coefficients.diffusivity(grid.points)[:, 0, 0])
    if not grid.domain.factors[0].periodic or abs(tilt) < _CIRCULATION:
        return logarithm, True
    # The integral runs over one turn from x. Each panel has its own scale, so nothing overflows.
    exponents = -action.reshape(-1, _ORDER)
    scales = exponents.max(axis=1, keepdims=True)
    terms = np.exp(exponents - scales)
    wholes = (terms * grid.weights.reshape(terms.shape)).sum(axis=1, keepdims=True)
    parts = axis.integrate(terms.ravel())[0].reshape(terms.shape) - (wholes.cumsum(axis=0) - wholes)
    logs, tiny = (np.log(wholes) + scales)[:, 0], np.finfo(float).tiny
    earlier = np.logaddexp.accumulate(np.append(-np.inf, logs[:-1]))[:, None]
    later = np.logaddexp.accumulate(np.append(-np.inf, logs[:0:-1]))[::-1, None]
    behind = np.logaddexp(earlier, np.log(np.maximum(parts, tiny)) + scales)
    ahead = np.logaddexp(later, np.log(np.maximum(wholes - parts, tiny)) + scales)
    return logarithm + np.logaddexp(ahead, behind - tilt).ravel(), False


def _of_potential(coefficients: Coefficients, grid: Grid) -> tuple[Array, bool] | None:
    """Return -beta V, unless V is tilted along a circle or the rotation runs into a wall."""
    drift = coefficients.velocity
    if not isinstance(drift, LangevinDrift):
        return None
    beta, rotates = 1 / coefficients.diffusivity(grid.points[:1])[0, 0, 0], drift.rotation.any()
    logarithm = -beta * drift.potential(grid.points)
    for i, axis in enumerate(grid.domain.factors):
        ends = []
        for end in (axis.a, axis.b):
            points = columns(probes(grid.domain, _PROBES)).copy()
            points[i] = end
            ends.append(-beta * drift.potential(from_columns(points)))
        if axis.periodic and np.abs(ends[1] - ends[0]).max() > _CIRCULATION:
            return None
        if rotates and not axis.periodic and np.max(ends) > logarithm.max() + np.log(_WALL_DENSITY):
            return None
    return logarithm, not rotates


def _of_gradient_field(coefficients: Coefficients, grid: Grid) -> tuple[Array, bool] | None:
    """Integrate the field A^-1 (b - div A), if that does not depend on the path."""
    if any(map(len, coefficients.noise_jumps.breakpoints)):
        return None
    axes, diffusivity = (
        [AxisCalculus(grid, i) for i in (0, 1)],
        coefficients.diffusivity(grid.points),
    )
    force = coefficients.drift(grid.points) - sum(
        axis.derivative @ diffusivity[:, i] for i, axis in enumerate(axes)
    )
    field = np.linalg.solve(diffusivity, force[..., None])[..., 0]
    integrals = []
    for i, axis in enumerate(axes):
        along, turns = axis.integrate(field[:, i])
        if grid.domain.factors[i].periodic and np.abs(turns).max() > _CIRCULATION:
            return None
        integrals.append(along.reshape(len(grid.panels[0]) * _ORDER, -1))
    down, across = integrals[0] - integrals[0][:1], integrals[1] - integrals[1][:, :1]
    first, second = down[:, :1] + across, across[:1] + down
    agree = np.abs(first - second).max() <= _CIRCULATION * max(1, np.abs(first).max())
    return (first.ravel(), True) if agree else None


def _of_null_vector(coefficients: Coefficients, mesh: Mesh, fine: Grid) -> Array:
    """Solve the stationary Fokker-Planck equation. Values under its error are raised to that."""

    def density(grid: Grid) -> Array:
        matrix, masses = GeneratorMatrix(coefficients, grid).assembled(), grid.weights
        factors = factorize(diagonal(np.full(len(grid), _SHIFT * abs(matrix).max())) - matrix)
        for _ in range(_INVERSE_ITERATIONS):
            masses = factors.solve(masses / masses.sum(), "T")
        return (masses / masses.sum() / grid.weights)[:, None]

    values = resolve(ElementMesh.like(mesh), density, "The invariant density").on_grid(fine)[:, 0]
    return np.log(np.hypot(values, max(-values.min(), _NOISE_FLOOR * values.max())))
