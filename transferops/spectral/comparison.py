"""Two decompositions side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from ..errors import InputError, SpaceError
from ..kernels.bivariate import bivariate_of
from ..spaces.domains import Array
from ..spaces.families import Family
from ..spaces.mesh import Mesh
from ..spaces.points import lie_in
from ..spaces.quadrature import Grid
from ..tables import Table, Tabular
from .decompositions import Decomposition, EigenDecomposition, system_of

_DISTANCE_NODES = 1500  # of the midpoint rule in y; a distance needs only two or three digits


@runtime_checkable
class HasDecomposition(Protocol):
    """A result that holds a decomposition, as an analysis does."""

    @property
    def decomposition(self) -> Decomposition:
        """The decomposition."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    r"""How far one decomposition is from another. It prints as a table.

    Attributes
    ----------
    values : ndarray, shape (k, 2)
        The values of both.
    value_errors : ndarray
        The moduli of their differences.
    angles : ndarray
        Entry j is the largest principal angle, in radians, between the spans of the first j + 1
        functions of each. Within a group of equal values, only the last entry has a meaning.
    distance : float or None
        The total variation :math:`\frac12 \int\!\!\int |p_a - p_b| \, dy \, \mu(x) dx` between the
        two series of rank k, if both have one.
    """

    values: Array
    value_errors: Array
    angles: Array
    distance: float | None

    def _table(self) -> Table:
        title = "Comparison"
        if self.distance is not None:
            title += f": the transition densities differ by {self.distance:.3g} in total variation"
        rows = [
            [i + 1, *self.values[i].tolist(), f"{error:.2e}", f"{angle:.2e}"]
            for i, (error, angle) in enumerate(zip(self.value_errors, self.angles))
        ]
        return Table(title, ["", "first", "second", "error", "subspace angle"], rows)


def compare(a: Decomposition | HasDecomposition, b: Decomposition | HasDecomposition) -> Comparison:
    """Compare as many values as both have, with the first one's reference density."""
    a, b = (each.decomposition if isinstance(each, HasDecomposition) else each for each in (a, b))
    if not (isinstance(a, Decomposition) and type(a) is type(b)):
        raise InputError(
            f"compare takes two results of eig, or two of svd, not {type(a).__name__} and "
            f"{type(b).__name__}."
        )
    points, weights = system_of(a).dynamics.support
    if a.domain.dimension != b.domain.dimension or not lie_in(b.domain, points).any():
        raise SpaceError(
            f"{a.domain!r} and {b.domain!r} do not overlap, so they cannot be compared."
        )
    inside = lie_in(b.domain, points)
    points, weights = points[inside], weights[inside] / weights[inside].sum()
    k = min(len(a), len(b))
    first, second = (
        np.sqrt(weights)[:, None] * compared_functions(each)(points) for each in (a, b)
    )
    values = np.column_stack([a.values[:k], b.values[:k]])
    angles = np.array([_angle(first[:, :j], second[:, :j]) for j in range(1, k + 1)])
    distance = None
    if all(system_of(each).dynamics.kind.has_transition_density for each in (a, b)):
        d = a.domain.dimension
        grid = Grid.gauss(Mesh.of(a.domain).cells(round(_DISTANCE_NODES ** (1 / d))), [1] * d)
        p, q = (
            bivariate_of(each.transition_density(k)).table(points, grid.points) for each in (a, b)
        )
        difference = np.abs(p - q * lie_in(b.domain, grid.points))
        distance = float(weights @ difference @ grid.weights / 2)
    return Comparison(values, np.abs(values[:, 0] - values[:, 1]), angles, distance)


def compared_functions(decomposition: Decomposition) -> Family:
    """Return the eigenfunctions, or the singular functions of a step's start."""
    if isinstance(decomposition, EigenDecomposition):
        return system_of(decomposition).outputs
    return system_of(decomposition).embedding(np.arange(len(decomposition)))


def _angle(first: Array, second: Array) -> float:
    # The sine keeps small angles exact, unlike the cosine.
    p, q = np.linalg.qr(first)[0], np.linalg.qr(second)[0]
    return math.asin(min(1.0, float(np.linalg.norm(q - p @ (p.conj().T @ q), 2))))
