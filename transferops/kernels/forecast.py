"""The density of a future state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain
from ..spaces.functions import Derived, mesh_of, values_on
from ..spaces.mesh import Mesh
from ..spaces.partitions import Cells
from ..spaces.points import columns, describe, from_columns
from ..spaces.quadrature import Grid

_BLOCK_PANELS = 64  # panels for the moments of a step function, which resolve it within blocks
_SAMPLED_TOLERANCE = 1e-4  # of integrals of a density that is itself an average over paths
_SIDES = np.greater, np.greater_equal
_CDF_CELLS = 4096  # cells in all, between which the distribution function is interpolated


class Forecast(Derived):
    """A probability density, as a `Function` with a mean and quantiles.

    `TransitionKernel.forecast` returns one. On a box, the statistics are taken along each axis. On
    a circle, the mean is the mean direction, and quantiles count from the point opposite to it.

    Parameters
    ----------
    density : callable
        The density at an array of points.
    mesh : Mesh
        The breakpoints of the density.
    grid : Grid
        A quadrature grid that resolves the density.

    Examples
    --------
    >>> forecast = to.Graphon(1).kernel.forecast(0.3)
    >>> round(float(forecast.mean), 6), round(float(forecast.quantile(0.9)), 6)
    (0.5, 0.9)
    """

    def __init__(self, density: Callable[[Array], Array], mesh: Mesh, grid: Grid) -> None:
        def inside(points: Array) -> Array:
            return density(points) * mesh.covers(points)

        super().__init__(inside, mesh.domain, lambda: mesh)
        # One node in each block gives its mass, but not the spread within it.
        blocks = mesh.degree == 0 and mesh.domain.dimension == 1 and mesh.partition is None
        self._grid = Grid.gauss(mesh.cells(_BLOCK_PANELS), [2]) if blocks else grid

    @cached_property
    def _masses(self) -> Array:
        masses = values_on(self, self._grid) * self._grid.weights
        return masses / masses.sum()

    @cached_property
    def mean(self) -> Array:
        """The expected state."""
        means = []
        for axis, x in zip(self.domain.factors, columns(self._grid.points)):
            if axis.periodic:
                turn = np.angle(self._masses @ np.exp(2j * np.pi * (x - axis.a) / axis.length))
                means.append(axis.a + axis.length * (turn / (2 * np.pi) % 1))
            else:
                means.append(self._masses @ x)
        return from_columns(np.array(means))

    @property
    def std(self) -> Array:
        """The standard deviation."""
        axes = zip(self.domain.factors, columns(self._grid.points), np.ravel(self.mean))
        variances = [self._masses @ axis.difference(x, mean) ** 2 for axis, x, mean in axes]
        return from_columns(np.sqrt(variances))

    def quantile(self, q: ArrayLike) -> Array:
        """Return the states below which the probability is `q`.

        Parameters
        ----------
        q : float or array_like
            Probabilities in [0, 1].

        Returns
        -------
        float or ndarray
            The quantiles, in the shape of `q`. On a box, a last axis holds the coordinates.
        """
        q = np.asarray(q, dtype=float)
        if not np.all((q >= 0) & (q <= 1)):
            raise InputError(f"Quantiles lie between 0 and 1, but q is {q}.")
        found = []
        for axis, mean, (edges, cdf) in zip(self.domain.factors, np.ravel(self.mean), self._cdfs):
            level = q
            if axis.periodic:
                level = (q + np.interp(axis.wrap(mean + axis.length / 2), edges, cdf)) % 1
            found.append(np.interp(level, cdf, edges))
        return from_columns(found)

    @cached_property
    def _cdfs(self) -> list[tuple[Array, Array]]:
        """For each axis, points and the probability up to each."""
        boxes = self._grid.partition
        if boxes is not None:
            found = []
            for lower, upper in zip(*map(columns, boxes.corners)):
                edges = np.union1d(lower, upper)
                widths = np.where(upper > lower, upper - lower, 1)
                below = np.clip((edges[:, None] - lower) / widths, 0, 1)
                # At a point mass the distribution function jumps, so each edge is listed twice.
                sides = (np.where(upper > lower, below, at(edges[:, None], lower)) for at in _SIDES)
                cdf = np.column_stack([shares @ self._masses for shares in sides])
                found.append((np.repeat(edges, 2), cdf.ravel()))
            return found
        d = self.domain.dimension
        cells: list[Cells] = mesh_of(self).cells(round(_CDF_CELLS ** (1 / d)))
        grid = Grid.gauss(cells, [1] * d)
        masses = (values_on(self, grid) * grid.weights).reshape([len(each) for each in cells])
        sums = (np.moveaxis(masses, i, 0).reshape(len(cells[i]), -1).sum(1) for i in range(d))
        return [(c.edges, np.append(0, s.cumsum() / s.sum())) for c, s in zip(cells, sums)]

    def __repr__(self) -> str:
        mean, std = describe(self.mean), describe(self.std)
        return f"<Forecast on {self.domain!r}: mean {mean}, std {std}>"


class SampledForecast(Forecast):
    """A forecast whose statistics come from equally likely samples of it."""

    def __init__(self, density: Callable[[Array], Array], domain: Domain, samples: Array) -> None:
        grid = Grid(domain, samples, np.full(len(samples), 1 / len(samples)))
        super().__init__(density, replace(Mesh.of(domain), tolerance=_SAMPLED_TOLERANCE), grid)

    @cached_property
    def _masses(self) -> Array:
        return self._grid.weights

    @cached_property
    def _cdfs(self) -> list[tuple[Array, Array]]:
        levels = np.linspace(0, 1, len(self._grid))
        return [(np.sort(x), levels) for x in columns(self._grid.points)]
