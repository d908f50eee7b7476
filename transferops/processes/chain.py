"""A kernel on a quadrature grid is a finite Markov chain."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array, describe
from ..spaces.quadrature import Grid
from .surfaces import Surface, is_symmetric


def check_degrees(degrees: Array, x: Array) -> Array:
    """Refuse a point that the walk cannot leave, and say where it is."""
    stuck = np.flatnonzero(degrees <= 0)
    if len(stuck):
        raise InputError(
            f"The out-degree is zero at x = {describe(x[stuck[0]])}, so a walk cannot go on from "
            "there. Give every point some weight, or shrink the domain."
        )
    return degrees


class Chain:
    """The probabilities of stepping between the nodes of a grid.

    Each row is divided by its own sum, so that on any grid constants are kept exactly and a
    symmetric weight gives an exactly reversible chain.
    """

    def __init__(self, weight: Surface, grid: Grid) -> None:
        self.grid, self._symmetric = grid, weight._symmetric
        self.matrix = weight._matrix(grid.points, grid.points) * grid.weights
        self.degrees = check_degrees(self.matrix.sum(axis=1), grid.points)
        self.matrix /= self.degrees[:, None]

    @cached_property
    def closed_classes(self) -> list[Array]:
        """The sets of nodes that the chain can enter but not leave."""
        if self.matrix.min() > 0:
            return [np.arange(len(self.grid))]
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        edges = self.matrix > 0
        count, label = connected_components(csr_array(edges), connection="strong")
        leaky = label[(edges & (label[:, None] != label)).any(axis=1)]
        return [np.flatnonzero(label == c) for c in np.setdiff1d(np.arange(count), leaky)]

    @property
    def is_irreducible(self) -> bool:
        """Whether every node leads to every other."""
        return len(self.closed_classes[0]) == len(self.grid)

    @cached_property
    def stationary(self) -> Array:
        """An invariant distribution that is positive on every closed class."""
        masses = self.degrees * self.grid.weights
        if not self._symmetric:
            masses = np.zeros(len(self.grid))
            for nodes in self.closed_classes:
                part = self.matrix if self.is_irreducible else self.matrix[np.ix_(nodes, nodes)]
                masses[nodes] = _stationary(part) * self.grid.weights[nodes].sum()
        return masses / masses.sum()

    def advance(self, masses: Array, steps: int) -> Array:
        """Return a distribution after some steps, however many."""
        matrix = self.matrix
        while steps > 2 * len(matrix):  # until then, squaring costs more than it saves
            masses = masses @ matrix if steps % 2 else masses
            matrix, steps = matrix @ matrix, steps // 2
            matrix /= matrix.sum(axis=1, keepdims=True)
        for _ in range(steps):
            masses = masses @ matrix
        return masses

    def balances(self, masses: Array) -> bool:
        """Say whether detailed balance holds for this distribution."""
        return is_symmetric(masses[:, None] * self.matrix, 1e-8)


def _stationary(matrix: Array) -> Array:
    n = len(matrix)
    uniform, failed = np.full(n, 1 / n), True
    if n > 1500:
        from scipy.sparse.linalg import LinearOperator, gmres

        system = LinearOperator((n, n), lambda v: v - v @ matrix + v.mean(), dtype=float)
        masses, failed = gmres(system, uniform, rtol=1e-14, restart=150, maxiter=2)
    if failed:
        masses = np.linalg.solve(np.eye(n) - matrix.T + 1 / n, uniform)
    # The solution is exact only relative to its largest entry. Steps repair the tails.
    masses = np.maximum(masses, 0)
    for _ in range(200):
        masses, previous = masses @ matrix, masses
        if np.allclose(masses, previous, rtol=1e-9, atol=0):
            break
    return masses / masses.sum()
