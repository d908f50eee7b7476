"""The finite Markov chain that a kernel gives on a quadrature grid."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..errors import InputError
from ..runtime.caching import cached_property
from ..spaces.domains import Array
from ..spaces.points import describe, embed, probes
from ..spaces.quadrature import Grid
from .bivariate import BivariateFunction, is_symmetric

_BALANCE_TOLERANCE = 1e-8  # looser than for symmetry, since the stationary masses are computed
# With curves, the balance is tested on waves. Their frequencies are per standard deviation.
_BALANCE_FREQUENCIES, _BALANCE_ROUNDING = (1 / 3, 1, 2, 3), 1e-13
_SPREAD_PROBES = 16  # points that give the scale of each coordinate, which need not be exact
_ROW_SUM_TOLERANCE = 1e-14  # row sums this close to 1 differ from it by rounding only
_MIN_EXIT = 1e-280  # keeps an exit probability that underflowed from causing an overflow
_SMALL_BLOCK = 24  # nodes that are eliminated one by one, since smaller blocks gain nothing
_MAX_ELIMINATION_SIZE = 2100  # for more nodes elimination takes seconds, so GMRES is tried first
# Both iterations have a small budget, because elimination takes over if either fails.
_GMRES_TOLERANCE, _GMRES_RESTART, _GMRES_CYCLES = 1e-14, 150, 2
_POWER_TOLERANCE, _POWER_STEPS = 1e-9, 200


def check_degrees(degrees: Array, x: Array, nodes: tuple[Hashable, ...] | None = None) -> Array:
    """Return the degrees, or raise an error that locates a point or node with degree zero."""
    stuck = np.flatnonzero(degrees <= 0)
    if len(stuck) and nodes:
        raise InputError(
            f"The out-degree of node {nodes[int(x[stuck[0]] * len(nodes))]!r} is zero, so a walk "
            "cannot leave it. Remove the node, or give it a loop."
        )
    if len(stuck):
        raise InputError(
            f"The out-degree is zero at x = {describe(x[stuck[0]])}, so a walk cannot continue "
            "from there. Give every point some weight, or shrink the domain. (Values below 1e-308 "
            "are zero in floating point.)"
        )
    return degrees


class MarkovChain:
    """The probabilities of stepping between the nodes of a grid.

    Each row is divided by its own sum, so that on any grid constants are kept exactly and a
    symmetric weight gives an exactly reversible chain. A row of degree zero stays zero. For a
    kernel with curves, single entries may be negative; only their sums against resolved functions
    are probabilities.
    """

    def __init__(self, weight: BivariateFunction, grid: Grid) -> None:
        self.grid, self.is_symmetric = grid, weight.is_symmetric
        self._has_curves = weight.has_curves
        self.matrix = weight.matrix(grid)
        self.degrees = self.matrix.sum(axis=1)
        self.matrix /= np.where(self.degrees > 0, self.degrees, 1)[:, None]

    @cached_property
    def closed_classes(self) -> list[Array]:
        """The sets of nodes that the chain can enter but not leave."""
        if self.matrix.min() > 0:
            return [np.arange(len(self.grid))]
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        edges = self.matrix != 0
        count, label = connected_components(csr_array(edges), connection="strong")
        transient = label[(edges & (label[:, None] != label)).any(axis=1)]
        return [np.flatnonzero(label == c) for c in np.setdiff1d(np.arange(count), transient)]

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
                masses[nodes] = np.abs(_stationary(part)) * self.grid.weights[nodes].sum()
        return masses / masses.sum()

    def advance(self, masses: Array, steps: int) -> Array:
        """Return the distribution after a number of steps, which may be very large."""
        if steps > 2 * len(masses):  # for fewer steps, repeated squaring is slower
            return masses @ matrix_power(self.matrix, steps)
        for _ in range(steps):
            masses = masses @ self.matrix
        return masses

    def balances(self, masses: Array) -> bool:
        """Return whether detailed balance holds for this distribution."""
        flows = masses[:, None] * self.matrix
        if not self._has_curves:
            return is_symmetric(flows, _BALANCE_TOLERANCE)
        tests = smooth_tests(self.grid, _BALANCE_FREQUENCIES)
        changes = tests.T @ (flows @ tests - masses[:, None] * tests)
        allowed = _BALANCE_TOLERANCE * np.abs(changes).max() + _BALANCE_ROUNDING
        return bool(np.abs(changes - changes.T).max() <= allowed)


def smooth_tests(grid: Grid, frequencies: tuple[float, ...]) -> Array:
    """Return a few slow waves along each axis, as columns of values at the nodes."""
    x = embed(grid.domain, grid.points)
    x = x / embed(grid.domain, probes(grid.domain, _SPREAD_PROBES)).std(axis=0)
    return np.cos(np.hstack([x * frequency + i for i, frequency in enumerate(frequencies)]))


def matrix_power(matrix: Array, n: int) -> Array:
    """Return a positive power. A stochastic matrix stays stochastic, even for large n."""
    stochastic = np.abs(matrix.sum(axis=1) - 1).max() < _ROW_SUM_TOLERANCE
    result = matrix
    for bit in bin(n)[3:]:
        result = result @ result @ matrix if bit == "1" else result @ result
        if stochastic:
            result /= result.sum(axis=1, keepdims=True)
    return result


def solve_absorbing(steps: Array, exits: Array, gains: Array) -> Array:
    """Solve u = gains + steps @ u, where each row of `steps` sums to 1 minus its entry of `exits`.

    This is Grassmann, Taksar and Heyman's elimination, in blocks. It never subtracts, so it is
    exact to rounding however rare an exit is.
    """
    n = len(steps)
    if n <= _SMALL_BLOCK:
        table = np.column_stack([steps, exits, gains])
        for k, row in enumerate(table):
            row[k] = 0
            row /= row[: n + 1].sum() + _MIN_EXIT
            table += table[:, k, None] * row
            table[:, k] = 0
        return table[:, n + 1 :]
    h = n // 2
    onward = np.column_stack([steps[:h, h:], exits[:h], gains[:h]])
    first = solve_absorbing(steps[:h, :h], exits[:h] + steps[:h, h:].sum(axis=1), onward)
    rest = np.column_stack([steps[h:, h:], exits[h:], gains[h:]]) + steps[h:, :h] @ first
    m = len(rest)
    second = solve_absorbing(rest[:, :m], rest[:, m], rest[:, m + 1 :])
    return np.vstack([first[:, m + 1 :] + first[:, :m] @ second, second])


def _stationary(matrix: Array) -> Array:
    n = len(matrix)
    if n > _MAX_ELIMINATION_SIZE:
        from scipy.sparse.linalg import LinearOperator, gmres

        system = LinearOperator((n, n), lambda v: v - v @ matrix + v.mean(), dtype=float)
        masses, failed = gmres(
            system,
            np.full(n, 1 / n),
            rtol=_GMRES_TOLERANCE,
            restart=_GMRES_RESTART,
            maxiter=_GMRES_CYCLES,
        )
        # GMRES is accurate only relative to the largest entry. Power iteration corrects the tails.
        masses = np.maximum(masses, 0)
        for _ in range(0 if failed else _POWER_STEPS):
            masses, previous = masses @ matrix, masses
            if np.allclose(masses, previous, rtol=_POWER_TOLERANCE, atol=0):
                return masses / masses.sum()
    return _stationary_by_elimination(matrix)


def _stationary_by_elimination(matrix: Array) -> Array:
    """Return the invariant distribution from that of the chain censored to half of its nodes."""
    h = len(matrix) // 2
    if not h:
        return np.ones(1)
    visits = solve_absorbing(matrix[:h, :h], matrix[:h, h:].sum(axis=1), np.eye(h))
    visits = matrix[h:, :h] @ visits
    censored = _stationary_by_elimination(matrix[h:, h:] + visits @ matrix[:h, h:])
    masses = np.concatenate([censored @ visits, censored])
    return masses / masses.sum()
