"""Graphons: graphs on a continuum of vertices."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, UnavailableError, as_generator, whole_number
from ..runtime.caching import cached_property
from ..spaces.domains import UNIT_INTERVAL, Array, Axis, Domain, as_domain
from ..spaces.functions import Derived, Function, FunctionLike
from ..spaces.mesh import Breakpoints, Mesh
from ..spaces.partitions import Cells
from ..spaces.points import from_columns
from ..spaces.quadrature import Grid
from .bivariate import BivariateFunction, Blocks, check_weights
from .composite import combined_weight, tensor_weight
from .formulas.formula import Formula
from .random_walk import RandomWalk, WalkFront, walk_of
from .transition_kernel import TransitionKernel, kernel_from_weight

if TYPE_CHECKING:
    import networkx
    from scipy.sparse import sparray

_PROBABILITY_SLACK = 1e-9  # a weight may exceed 1 by rounding and still be a probability


@runtime_checkable
class SparseGraph(Protocol):
    """The attributes of a `Graph` that define its step graphon."""

    @property
    def nodes(self) -> tuple[Hashable, ...]: ...
    @property
    def adjacency(self) -> sparray: ...


def _arithmetic(operation: Callable[..., Array], swap: bool = False) -> Callable[..., Graphon]:
    def method(self: Graphon, other: Graphon | float) -> Graphon:
        is_number = isinstance(other, numbers.Real) or getattr(other, "is_number", False)  # sympy's
        if not (is_number or isinstance(other, Graphon)):
            return NotImplemented
        second = other._walk.weight if isinstance(other, Graphon) else float(other)
        weight = combined_weight(
            operation, (second, self._walk.weight) if swap else (self._walk.weight, second)
        )
        nodes = self.nodes if getattr(other, "nodes", self.nodes) == self.nodes else None
        return graphon_from_kernel(kernel_from_weight(weight, nodes=nodes))

    return method


class Graphon(WalkFront):
    r"""A weight :math:`w(x, y) \ge 0` on the edge from each point x to each point y.

    Its random walk steps with the density :math:`p(x, y) = w(x, y) / d_\mathrm{out}(x)`. Graphons
    and numbers combine point by point, by ``+``, ``-``, ``*``, ``/`` and ``**``, as long as the
    result is not negative. So ``1 - g`` is the complement.

    Parameters
    ----------
    w : callable or number
        The weight w(x, y). It may take arrays or only single points, and may exceed 1.
    domain : Domain, optional
        The state space. The default is [0, 1].
    breakpoints : sequence of float, optional
        Values of x or y at which w is not smooth; on a `Box`, one list for each axis. Quadrature
        panels end there. Jumps, and on a line also kinks, peaks, poles and all of these along
        curves, are detected automatically unless they are narrower than 1/500 of the domain.

    References
    ----------
    * S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
      and spectral clustering".
    * L. Lovász, *Large Networks and Graph Limits*, American Mathematical Society, 2012.

    Examples
    --------
    >>> g = to.Graphon(lambda x, y: 0.8 if (x < 0.3) == (y < 0.3) else 0.2)
    >>> g.is_symmetric, g.is_connected, round(float(g.degree(0.1)), 12)
    (True, True, 0.38)
    """

    def __init__(
        self, w: FunctionLike, domain: Domain = UNIT_INTERVAL, breakpoints: Breakpoints = ()
    ) -> None:
        if isinstance(w, (list, tuple, np.ndarray)) and np.ndim(np.array(w, object)) == 2:
            raise InputError("Graphon takes a function w(x, y). For a matrix, use Graphon.blocks.")
        self._wrap(kernel_from_weight(Formula(w, as_domain(domain), breakpoints)))
        self._walk.weight.mesh  # noqa: B018 (checks the weights early)

    def _wrap(self, kernel: TransitionKernel) -> Self:
        super().__init__(walk_of(kernel))
        self._kernel, self._function = kernel, GraphonWeight(self._walk)
        return self

    @classmethod
    def blocks(
        cls, matrix: ArrayLike, sizes: ArrayLike | None = None, domain: Domain = UNIT_INTERVAL
    ) -> Graphon:
        """Return the graphon that equals ``matrix[i, j]`` from block i to block j.

        Parameters
        ----------
        matrix : array_like, shape (n, n)
            The non-negative weights between blocks.
        sizes : array_like, shape (n,), optional
            The lengths of the blocks, up to a common factor. By default they are equal.
        domain : Interval or Circle, optional
            The axis that is divided into blocks. The default is [0, 1].

        Returns
        -------
        Graphon
            The step graphon.

        Examples
        --------
        >>> float(to.Graphon.blocks([[0.9, 0.1], [0.1, 0.5]], sizes=[1, 3])(0.2, 0.3))
        0.1
        """
        values, axis = _square(matrix), as_domain(domain)
        lengths = np.ones(len(values)) if sizes is None else np.asarray(sizes, dtype=float)
        if lengths.shape != (len(values),) or not np.all((lengths > 0) & (lengths < np.inf)):
            raise InputError(f"sizes must be {len(values)} positive numbers, one for each block.")
        if not isinstance(axis, Axis):
            raise InputError(f"Blocks lie on an interval or a circle, not on {axis!r}.")
        inner = axis.a + axis.length * np.cumsum(lengths[:-1]) / lengths.sum()
        cells = Cells(axis, np.concatenate([[axis.a], inner, [axis.b]]))
        check_weights(values, cells.centers, cells.centers)
        return cls.__new__(cls)._wrap(kernel_from_weight(Blocks(cells, values)))

    @classmethod
    def from_graph(
        cls,
        graph: SparseGraph | ArrayLike | sparray | networkx.Graph,
        weight: str | None = "weight",
    ) -> Graphon:
        """Return the step graphon of a finite graph, whose walk is the graph's own.

        Node i of n is the interval [i / n, (i + 1) / n). A clustering has one label for each node.

        Parameters
        ----------
        graph : Graph, array_like, sparse matrix or networkx graph
            Entry (i, j) is the weight from node i to node j.
        weight : str or None, optional
            The edge attribute of a networkx graph that holds the weights. With None, or where it is
            absent, an edge has weight 1.

        Returns
        -------
        Graphon
            The step graphon on [0, 1].

        Examples
        --------
        >>> to.Graphon.from_graph([[0, 1], [1, 1]]).nodes
        (0, 1)
        """
        nodes = None
        if hasattr(graph, "is_directed"):
            nodes, graph = _from_networkx(graph, weight)
        elif isinstance(graph, SparseGraph):
            nodes, graph = graph.nodes, graph.adjacency
        values = _square(graph)
        nodes = nodes or tuple(range(len(values)))
        blocks = cls.blocks(values)._walk.weight
        return cls.__new__(cls)._wrap(kernel_from_weight(blocks, nodes=nodes))

    @property
    def kernel(self) -> TransitionKernel:
        """The transition density of the random walk. It needs a positive out-degree everywhere."""
        self._walk.markov_chain(next(self._walk.weight.mesh.grids())[1])
        return self._kernel

    @property
    def is_symmetric(self) -> bool:
        """Whether w(x, y) = w(y, x), tested on several hundred points."""
        return self._walk.weight.is_symmetric

    @property
    def is_connected(self) -> bool:
        """Whether edges lead out of every set to the rest, tested on the quadrature grid."""
        return self._walk.support.is_irreducible

    @cached_property
    def _grid(self) -> Grid:
        self._walk.weight_quadrature.checked("The quadrature of the graphon")
        return self._walk.weight_quadrature.grid

    @cached_property
    def out_degree(self) -> Function:
        r"""The function :math:`\int w(x, y) \, dy`."""
        self._grid  # noqa: B018 (warns if the integrals are inexact)
        return Derived(self._walk.degrees, self.domain, lambda: self._function.mesh)

    @cached_property
    def in_degree(self) -> Function:
        r"""The function :math:`\int w(y, x) \, dy`."""
        mesh = self._function.mesh

        def masses(grid: Grid) -> Array:
            return self._walk.chain(grid).degrees * grid.weights

        degrees = self._walk.density_after(masses, mesh, self._grid)
        return Derived(degrees, self.domain, lambda: mesh)

    @property
    def degree(self) -> Function:
        """The degree of a symmetric graphon."""
        if not self.is_symmetric:
            raise UnavailableError(
                "A directed graphon has two degrees: use in_degree or out_degree."
            )
        return self.out_degree

    @property
    def Z(self) -> float:
        """The total weight, which is the integral of either degree."""
        return float(self._walk.chain(self._grid).degrees @ self._grid.weights)

    def sample_graph(
        self, n: int, rng: int | np.random.Generator | None = None, *, positions: bool = False
    ) -> Array | tuple[Array, Array]:
        """Draw a random graph whose vertices are uniformly random points, in sorted order.

        Each edge exists with probability w, in both directions at once if w is symmetric. There are
        no loops.

        Parameters
        ----------
        n : int
            The number of vertices.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. By default the result differs in each call.
        positions : bool, optional
            Whether to return the positions of the vertices too.

        Returns
        -------
        adjacency : ndarray, shape (n, n)
            Zeros and ones.
        points : ndarray
            The positions of the vertices; only with ``positions=True``.

        Examples
        --------
        >>> to.Graphon(0.5).sample_graph(4, rng=0).shape
        (4, 4)
        """
        limits.check_nodes(whole_number(n, "n"))
        rng = as_generator(rng)
        coordinates = np.array([rng.uniform(axis.a, axis.b, n) for axis in self.domain.factors])
        points = from_columns(coordinates[:, coordinates[0].argsort()])
        probabilities = self._function.table(points, points)
        if probabilities.max() > 1 + _PROBABILITY_SLACK:
            raise InputError(
                f"The weights reach {probabilities.max():.6g}, so they give no probabilities. "
                "Divide w by its maximum, which does not change the walk."
            )
        edges = rng.random((n, n)) < probabilities
        np.fill_diagonal(edges, False)
        if self.is_symmetric:
            edges = np.triu(edges) | np.triu(edges).T
        return (edges * 1.0, points) if positions else edges * 1.0

    def tensor(self, other: Graphon) -> Graphon:
        r"""Return the tensor product, whose walk takes independent steps in both graphons.

        Its weight is :math:`w_1(x_1, y_1) \, w_2(x_2, y_2)`, and its eigenvalues are the products
        of those of the two.

        Parameters
        ----------
        other : Graphon
            The second factor.

        Returns
        -------
        Graphon
            A graphon on the product of the two domains.

        Examples
        --------
        >>> g = to.Graphon.blocks([[3, 1], [1, 3]])
        >>> to.Koopman(g.tensor(g)).eig(4).values.round(12)
        array([1.  , 0.5 , 0.5 , 0.25])
        """
        if not isinstance(other, Graphon):
            raise InputError(f"tensor takes another Graphon, not {type(other).__name__}.")
        weight = tensor_weight(self._walk, other._walk)
        return graphon_from_kernel(kernel_from_weight(weight))

    __array_ufunc__ = None  # so that a NumPy number times a graphon comes to __rmul__
    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, True)
    __truediv__, __pow__ = _arithmetic(operator.truediv), _arithmetic(operator.pow)

    def __matmul__(self, other: Graphon) -> Graphon:
        raise TypeError(
            "Graphons do not compose. For two steps of their walks write g.kernel @ h.kernel, and "
            "for their operators Adjacency(g) @ Adjacency(h)."
        )

    def __repr__(self) -> str:
        return f"<Graphon on {self.domain!r}, {'symmetric' if self.is_symmetric else 'directed'}>"


def graphon_from_kernel(kernel: TransitionKernel) -> Graphon:
    """Return the graphon that shares a kernel, whose weight is the one that this normalises."""
    return Graphon.__new__(Graphon)._wrap(kernel)


@dataclass(frozen=True, eq=False, repr=False)
class GraphonWeight(BivariateFunction):
    """The weight of a walk, with the mesh and the matrices that the walk has found already."""

    walk: RandomWalk

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.walk.weight.domain

    @property
    def mesh(self) -> Mesh:
        return self.walk.weight_quadrature.mesh

    @property
    def is_symmetric(self) -> bool:
        return self.walk.weight.is_symmetric

    def at_pairs(self, x: Array, y: Array) -> Array:
        return self.walk.weight.at_pairs(x, y)

    def table(self, x: Array, y: Array) -> Array:
        return self.walk.weight.table(x, y)

    def broadcast(self, x: Array, y: Array) -> Array:
        return self.walk.weight.broadcast(x, y)

    def matrix(self, grid: Grid) -> Array:
        chain = self.walk.chain(grid)
        return chain.degrees[:, None] * chain.matrix


def _from_networkx(graph: networkx.Graph, weight: str | None) -> tuple[tuple[Hashable, ...], Array]:
    import networkx

    limits.check_nodes(len(graph))
    return tuple(graph), networkx.to_numpy_array(graph, weight=weight)


def _square(matrix: object) -> Array:
    limits.check_nodes(max(getattr(matrix, "shape", ()), default=0))
    try:
        table = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        if np.iscomplexobj(table):  # converting would drop the imaginary parts
            raise TypeError("its entries are complex, and weights must be real.")
        values = table.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The matrix must be a square table of numbers: {error}") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise InputError(f"The matrix must be square and not empty, but has shape {values.shape}.")
    return values
