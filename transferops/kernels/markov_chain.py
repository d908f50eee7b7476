"""A kernel on a quadrature grid is a finite Markov chain."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..errors import InputError
from ..spaces.domains import Array, describe
from ..spaces.quadrature import Grid
from .bivariate import BivariateFunction, is_symmetric


def check_degrees(degrees: Array, x: Array) -> Array:
    """Refuse a point that the walk cannot leave, and say where it is."""
    stuck = np.flatnonzero(degrees <= 0)
    if len(stuck):
        raise InputError(
            f"The out-degree is zero at x = {describe(x[stuck[0]])}, so a walk cannot go on from "
            "there. Give every point some weight, or shrink the domain. (Tails under 1e-308 are "
            "zero in floating point.)"
        )
    return degrees


class MarkovChain:
    """The probabilities of stepping between the nodes of a grid.

    Each row is divided by its own sum, so that on any grid constants are kept exactly and a
    symmetric weight gives an exactly reversible chain.
    """

    def __init__(self, weight: BivariateFunction, grid: Grid) -> None:
        self.grid, self.is_symmetric = grid, weight.is_symmetric
        self.matrix = weight.table(grid.points, grid.points)
        self.matrix *= grid.weights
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
        if not self.is_symmetric:
            masses = np.zeros(len(self.grid))
            for nodes in self.closed_classes:
                part = self.matrix if self.is_irreducible else self.matrix[np.ix_(nodes, nodes)]
                masses[nodes] = _stationary(part) * self.grid.weights[nodes].sum()
        return masses / masses.sum()

    def advance(self, masses: Array, steps: int) -> Array:
        """Return a distribution after some steps, however many."""
        if steps > 2 * len(masses):  # until then, squaring costs more than it saves
            return masses @ matrix_power(self.matrix, steps)
        for _ in range(steps):
            masses = masses @ self.matrix
        return masses

    def balances(self, masses: Array) -> bool:
        """Say whether detailed balance holds for this distribution."""
        return is_symmetric(masses[:, None] * self.matrix, 1e-8)


def matrix_power(matrix: Array, n: int) -> Array:
    """Return a positive power. Rows that sum to 1 keep doing so, however large it is."""
    stochastic = np.abs(matrix.sum(axis=1) - 1).max() < 1e-14
    result = matrix
    for bit in bin(n)[3:]:
        result = result @ result @ matrix if bit == "1" else result @ result
        if stochastic:
            result /= result.sum(axis=1, keepdims=True)
    return result


def accumulate(steps: Array, exits: Array, gains: Array) -> Array:
    """Solve u = gains + steps @ u, where each row of `steps` sums to 1 less its entry of `exits`.

    This is Grassmann, Taksar and Heyman's elimination, in blocks. It never subtracts, so it is
    exact to rounding however rare an exit is.
    """
    if len(steps) == 1:
        return gains / (exits[0] + 1e-280)  # the floor keeps underflow from becoming overflow
    h = len(steps) // 2
    onward = np.column_stack([steps[:h, h:], exits[:h], gains[:h]])
    first = accumulate(steps[:h, :h], exits[:h] + steps[:h, h:].sum(axis=1), onward)
    rest = np.column_stack([steps[h:, h:], exits[h:], gains[h:]]) + steps[h:, :h] @ first
    m = len(rest)
    second = accumulate(rest[:, :m], rest[:, m], rest[:, m + 1 :])
    return np.vstack([first[:, m + 1 :] + first[:, :m] @ second, second])


def _stationary(matrix: Array) -> Array:
    n = len(matrix)
    if n > 2100:  # elimination would take many seconds
        from scipy.sparse.linalg import LinearOperator, gmres

        system = LinearOperator((n, n), lambda v: v - v @ matrix + v.mean(), dtype=float)
        masses, failed = gmres(system, np.full(n, 1 / n), rtol=1e-14, restart=150, maxiter=2)
        # That is exact only relative to the largest entry. Steps repair the tails.
        masses = np.maximum(masses, 0)
        for _ in range(0 if failed else 200):
            masses, previous = masses @ matrix, masses
            if np.allclose(masses, previous, rtol=1e-9, atol=0):
                return masses / masses.sum()
    return _eliminated(matrix)


def _eliminated(matrix: Array) -> Array:
    """Return the invariant distribution from that of the chain watched on half of its nodes."""
    h = len(matrix) // 2
    if not h:
        return np.ones(1)
    visits = accumulate(matrix[:h, :h], matrix[:h, h:].sum(axis=1), np.eye(h))
    visits = matrix[h:, :h] @ visits
    watched = _eliminated(matrix[h:, h:] + visits @ matrix[:h, h:])
    masses = np.concatenate([watched @ visits, watched])
    return masses / masses.sum()
