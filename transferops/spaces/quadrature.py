"""Quadrature rules, and the grids of nodes and weights that they give on a domain."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, whole_number
from ..runtime.caching import cached_property
from .domains import Array, Domain, as_domain, product
from .partitions import Cells, Lattice, Partition
from .points import tensor

_MAX_NUMPY_ORDER = 100  # NumPy's Gauss-Legendre routine is tested only up to this order
_EDGE_MARGIN = 1e-12  # a node this close to the edge of the reference panel counts as on it
_MOMENT_TOLERANCE = 1e-6  # some schemes are tabulated with few digits
_TESTED_DEGREE = 4  # the classical weight functions already change the first two moments


class QuadpyScheme(Protocol):
    """The attributes of a quadpy scheme that define its rule."""

    points: Array
    weights: Array


@cache
def gauss_rule(order: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights of [0, 1]."""
    if order <= _MAX_NUMPY_ORDER:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        return (nodes + 1) / 2, weights / 2
    from scipy.linalg import eigh_tridiagonal

    k = np.arange(1.0, order)  # the Golub-Welsch algorithm
    nodes, vectors = eigh_tridiagonal(np.zeros(order), k / np.sqrt(4 * k * k - 1))
    return (nodes + 1) / 2, vectors[0] ** 2


def _integrates_polynomials(nodes: Array, weights: Array, degree: int | None) -> bool:
    """Test the moments of a rule on [-1, 1] along each axis, given the degree that it claims."""
    # Some schemes claim one degree too many. Three nodes or more should integrate a parabola.
    claimed = min(len(np.unique(nodes)), 3) if degree is None else degree
    degree = int(np.clip(claimed - 1, 1, _TESTED_DEGREE))
    # Every Legendre polynomial but the first has the mean zero.
    values = np.polynomial.legendre.legvander(nodes, degree)[..., 1:]
    return bool(np.abs(np.tensordot(weights, values, 1)).max() <= _MOMENT_TOLERANCE * weights.sum())


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes and weights on a domain. Values at the nodes stand for a function.

    A Gauss grid also records its `panels` and `orders` along each axis, and a grid with one node
    in each box its `partition`, so that those values can be interpolated.
    """

    domain: Domain
    points: Array
    weights: Array
    panels: tuple[Cells, ...] = ()
    orders: tuple[int, ...] = ()
    partition: Partition | None = None

    @classmethod
    def composite(cls, panels: Sequence[Cells], rules: Sequence[tuple[Array, Array]]) -> Grid:
        """Repeat a rule of [0, 1] in every panel of each axis, and take the tensor product."""
        nodes = [cells.spread(rule[0]) for cells, rule in zip(panels, rules)]
        weights = [np.outer(cells.volumes, rule[1]).ravel() for cells, rule in zip(panels, rules)]
        return cls(
            product([cells.domain for cells in panels]),
            tensor(nodes),
            reduce(np.multiply.outer, weights).ravel(),
            tuple(panels),
            tuple(len(rule[0]) for rule in rules),
        )

    @classmethod
    def gauss(cls, panels: Sequence[Cells], orders: Sequence[int]) -> Grid:
        """Return the grid of composite Gauss-Legendre rules."""
        return cls.composite(panels, [gauss_rule(order) for order in orders])

    @classmethod
    def midpoints(cls, partition: Partition) -> Grid:
        """Put one node in the middle of each box."""
        return cls(partition.domain, partition.centers, partition.volumes, partition=partition)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def is_gauss(self) -> bool:
        """Whether it consists of Gauss panels, so that values stand for polynomials on these."""
        gauss = self.panels and Grid.gauss(self.panels, self.orders)
        return bool(gauss and np.array_equal(gauss.points, self.points))

    @cached_property
    def key(self) -> bytes:
        """A cache key that is equal for equal grids."""
        return self.points.tobytes() + self.weights.tobytes()


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Quadrature:
    """A composite quadrature rule that adapts to the domain it is used on.

    Build one with `gauss_legendre` or `from_quadpy`. On a domain, the rule is repeated in at least
    `panels` panels per axis, whose edges include the breakpoints of the graphon and the dictionary.

    Parameters
    ----------
    nodes : ndarray
        The nodes in the unit interval or the unit square.
    weights : ndarray
        The positive weights, which sum to 1.
    panels : int
        The minimum number of panels along each axis.
    name : str
        The name of the rule in messages.

    Examples
    --------
    >>> rule = to.Quadrature.gauss_legendre(8, panels=2)
    >>> round(rule.integrate(np.sin, to.Interval(0, np.pi)), 12)
    2.0
    """

    _nodes: Array
    _weights: Array
    panels: int
    _name: str

    def __init__(self, nodes: Array, weights: Array, panels: int, name: str) -> None:
        limits.check_nodes(len(weights) * whole_number(panels, "panels"))
        vars(self).update(_nodes=nodes, _weights=weights, panels=panels, _name=name)

    @classmethod
    def gauss_legendre(cls, nodes: int = 16, panels: int = 16) -> Quadrature:
        """Return a composite Gauss-Legendre rule.

        It is exact for polynomials of degree ``2 * nodes - 1`` on each panel.

        Parameters
        ----------
        nodes : int, optional
            The number of nodes in each panel, along each axis.
        panels : int, optional
            The minimum number of panels along each axis.

        Returns
        -------
        Quadrature
            The rule.
        """
        limits.check_nodes(whole_number(nodes, "nodes") * whole_number(panels, "panels"))
        return cls(*gauss_rule(nodes), panels, f"Gauss-Legendre, {nodes} nodes")

    @classmethod
    def from_quadpy(cls, scheme: QuadpyScheme, panels: int = 1) -> Quadrature:
        """Return the composite rule of a quadpy scheme.

        Parameters
        ----------
        scheme : quadpy scheme
            A scheme for the line segment (``quadpy.c1``) or the square (``quadpy.c2``), of either
            quadpy or legacy-quadpy. Its weights must be positive, and it must have no weight
            function, as those of Chebyshev and Jacobi do.
        panels : int, optional
            The minimum number of panels along each axis.

        Returns
        -------
        Quadrature
            The rule.
        """
        try:
            nodes = np.asarray(scheme.points, dtype=float).T
            weights = np.asarray(scheme.weights, dtype=float)
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"from_quadpy takes a scheme such as quadpy.c1.gauss_patterson(4), not {scheme!r}."
            ) from None
        name = str(getattr(scheme, "name", "scheme"))
        shape = str(getattr(scheme, "domain", "C1"))
        if shape not in ("C1", "C2") or np.abs(nodes).max() > 1 + _EDGE_MARGIN:
            raise InputError(
                f"{name} does not have its nodes in a line segment or a square. "
                "Use a scheme of quadpy.c1 or quadpy.c2."
            )
        if weights.min() <= 0:
            raise InputError(
                f"{name} has weights that are not positive, so it defines no inner product. "
                "Use a Gauss or Clenshaw-Curtis scheme."
            )
        if not _integrates_polynomials(nodes, weights, getattr(scheme, "degree", None)):
            raise InputError(
                f"{name} has a weight function: it does not give the plain integrals of "
                "polynomials. Use a Gauss-Legendre, Gauss-Patterson or Clenshaw-Curtis scheme."
            )
        # A node on the edge of a panel is moved inside, so that it is on the right side of a jump.
        nodes = np.clip((nodes + 1) / 2, _EDGE_MARGIN, 1 - _EDGE_MARGIN)
        return cls(nodes, weights / weights.sum(), panels, f"{name}, {len(weights)} nodes")

    def integrate(self, f: Callable[[Array], ArrayLike], domain: Domain) -> float:
        """Integrate a function with this rule, without refinement.

        Parameters
        ----------
        f : callable
            The integrand, which must take an array of points.
        domain : Domain
            The domain of integration.

        Returns
        -------
        float
            The weighted sum of the values at the nodes.
        """
        domain = as_domain(domain)
        grid = grid_of(self, domain, [()] * domain.dimension)
        values = np.asarray(f(grid.points))
        if values.size not in (1, len(grid)):
            raise InputError(
                f"The integrand must return one number for each point, but for {len(grid)} points "
                f"it gave shape {values.shape}. Integrate each component on its own."
            )
        return np.sum(grid.weights * values.ravel()).item()

    def __repr__(self) -> str:
        return f"Quadrature({self._name}, panels={self.panels})"


def grid_of(rule: Quadrature, domain: Domain, breakpoints: Sequence[ArrayLike]) -> Grid:
    """Return the grid of a rule, whose panels end at the sorted interior points of each axis."""
    panels = [
        Cells.cut(axis, np.asarray(cuts), rule.panels)
        for axis, cuts in zip(domain.factors, breakpoints)
    ]
    boxes = math.prod(map(len, panels))
    if rule._nodes.ndim == 1:
        limits.check_nodes(boxes * len(rule._weights) ** len(panels))
        return Grid.composite(panels, [(rule._nodes, rule._weights)] * len(panels))
    if domain.dimension != 2:
        raise InputError(f"{rule!r} is for two dimensions, not for {domain!r}.")
    limits.check_nodes(boxes * len(rule._weights))
    lattice = Lattice(tuple(panels))
    lower, upper = lattice.corners
    points = lower[:, None] + (upper - lower)[:, None] * rule._nodes
    return Grid(domain, points.reshape(-1, 2), np.outer(lattice.volumes, rule._weights).ravel())
