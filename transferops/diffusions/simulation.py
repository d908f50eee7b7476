"""Paths of a diffusion, from a table of its coefficients that a compiled loop interpolates."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.progress import Progress
from ..spaces.domains import Array
from ..spaces.functions import values_at
from ..spaces.mesh import Mesh
from ..spaces.points import wrap
from .coefficients import Coefficients
from .equilibrium import Equilibrium

_CELLS = {1: 2**16, 2: 384}  # along each axis; the error of interpolation is of second order
# The step, as a share of the time in which the coefficients change along a path. The scheme is of
# second order, but only of first where the noise varies, the drift jumps or a wall is near.
_STEP, _FIRST_ORDER_STEP = 0.1, 0.01
_WALL_DENSITY = 1e-3  # share of the peak, from which a wall counts as near
_LOCAL_STEP = 2.0  # far from equilibrium, the drift may move a walker about as far as the noise
_BATCH = 2_000_000  # steps in one call of the loop; between calls, Ctrl-C is noticed


class Simulator:
    """Draws paths by the stochastic Heun method, and mirrors them at the walls."""

    def __init__(self, coefficients: Coefficients, equilibrium: Equilibrium) -> None:
        self._domain, d = coefficients.domain, coefficients.domain.dimension
        self._boxes = Mesh.of(self._domain).boxes(_CELLS[d])
        points, shape = self._boxes.centers, (_CELLS[d],) * d
        drift, diffusivity = coefficients.drift(points), coefficients.diffusivity(points)
        density = values_at(equilibrium.density, points)
        self._masses = density / density.sum()

        inverse = np.linalg.inv(diffusivity)
        rates = coefficients.drift_rates(points)
        rate, first_order = self._masses @ rates, any(map(len, coefficients.mesh.breakpoints))
        for i, axis in enumerate(self._domain.factors):
            slopes = np.gradient(diffusivity.reshape(*shape, d, d), axis.length / _CELLS[d], axis=i)
            relative = np.square(inverse @ slopes.reshape(diffusivity.shape)).sum(axis=(1, 2))
            rate += self._masses @ (diffusivity[:, i, i] * (relative + (np.pi / axis.length) ** 2))
            at_wall = density.reshape(shape).take([0, -1], i).max() * (not axis.periodic)
            first_order |= bool(slopes.any() or at_wall > _WALL_DENSITY * density.max())
        self._step = (_FIRST_ORDER_STEP if first_order else _STEP) / rate

        # A line is a box with one cell across. Each cell holds b, the factor of 2 A, and a step.
        table = np.zeros((len(points), 6))
        factors = np.linalg.cholesky(2 * diffusivity)
        table[:, :d], table[:, 2] = drift, factors[:, 0, 0]
        table[:, 3:5] = factors[:, 1] if d == 2 else 0
        table[:, 5] = _LOCAL_STEP / np.maximum(rates, _LOCAL_STEP / self._step)
        self._table = table.reshape(_CELLS[d], -1, 6)

    def starts(self, count: int, rng: np.random.Generator) -> Array:
        """Draw points from the invariant density."""
        return self._boxes.sample(rng.choice(len(self._masses), count, p=self._masses), rng)

    def walk(
        self, starts: Array, steps: int, dt: float, substeps: int | None, rng: np.random.Generator
    ) -> Array:
        """Return one path from each start."""
        from .compiled import diffuse

        axes, adaptive = self._domain.factors, substeps is None
        substeps = substeps or math.ceil(dt / self._step)
        bounds = np.array([(axis.a, axis.b, axis.periodic) for axis in axes])
        paths = np.empty((len(starts), steps + 1, len(axes)))
        paths[:, 0] = starts.reshape(len(starts), -1)
        length = max(1, _BATCH // (len(starts) * substeps))
        with Progress("Walking", steps) as progress:
            for done in range(0, steps, length):
                stop = min(done + length, steps)
                diffuse(paths, done, stop, self._table, bounds, dt, substeps, adaptive, rng)
                progress.show(done)
        points = wrap(self._domain, paths.reshape(-1, *starts.shape[1:]))
        return points.reshape(len(starts), steps + 1, *starts.shape[1:])
