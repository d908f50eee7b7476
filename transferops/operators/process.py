"""Processes: what users define, and what a transfer operator needs to know about any of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import singledispatch
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, UnavailableError
from ..kernels.markov_chain import MarkovChain
from ..runtime.caching import cached_property
from ..spaces.callables import FunctionLike
from ..spaces.domains import UNIT_INTERVAL, Array, Domain, as_domain
from ..spaces.families import Family
from ..spaces.functions import mesh_of
from ..spaces.l2 import L2
from ..spaces.mesh import Breakpoints, Mesh
from ..spaces.partitions import Labelling
from ..spaces.quadrature import Grid
from ..spectral.galerkin import Moments
from ..spectral.gap import noise_level
from .discretization import Discretization

# A `Process`, or anything else that has a row in `bind_process`.
ProcessLike: TypeAlias = Any
# Takes arrays that broadcast. The operator maps f to the integral of k(x, y) f(y) dy.
Kernel = Callable[[Array, Array], Array]


class Process:
    r"""The law of one step of a Markov process. Write a subclass to define your own.

    The subclass calls ``super().__init__``, and has the method `transition_matrix`. If the walk can
    stay exactly where it is, it also has `atom`. The Koopman operator is then

    .. math::
        \mathcal{K} f(x) = a(x) f(x) + \int p(x, y) f(y) \, dy.

    Every transfer operator takes such a process, and so does `Evolution`. The library finds the
    invariant density, and refines the quadrature until its results converge.

    Parameters
    ----------
    domain : Domain, optional
        The state space. The default is [0, 1].
    breakpoints : sequence of float, optional
        Values of x or y at which the law is not smooth, as for `Graphon`.

    Examples
    --------
    A walk that stays where it is with the chance 1/4, and otherwise jumps to anywhere:

    >>> class Restart(to.Process):
    ...     def transition_matrix(self, points, weights):
    ...         return 0.25 * np.eye(len(points)) + 0.75 * weights
    ...
    ...     def atom(self, x):
    ...         return np.full(len(x), 0.25)
    >>> K = to.Koopman(Restart())
    >>> K.eig(2).values.round(9), round(K.inverse.norm(), 9)
    (array([1.  , 0.25]), 4.0)
    """

    _breakpoints: Breakpoints = ()

    def __init__(self, domain: Domain = UNIT_INTERVAL, breakpoints: Breakpoints = ()) -> None:
        # Unlike assignment, this also works in a subclass that is a frozen data class.
        vars(self).update(domain=as_domain(domain), _breakpoints=breakpoints)

    @cached_property
    def domain(self) -> Domain:
        """The state space."""
        raise InputError(
            f"{type(self).__name__} has no domain. Call super().__init__(domain) in its "
            "constructor."
        )

    def transition_matrix(self, points: Array, weights: Array) -> Array:
        """Return the probabilities of a step between the nodes of a quadrature rule.

        This is the discretisation of the process, which a subclass defines. For a density p, entry
        (i, j) is ``p(points[i], points[j]) * weights[j]``. The atom is added on the diagonal.

        Parameters
        ----------
        points : ndarray, shape (m,) or (m, d)
            The nodes.
        weights : ndarray, shape (m,)
            Their weights.

        Returns
        -------
        ndarray, shape (m, m)
            The matrix of the Koopman operator. Its rows sum to 1, up to the error of the rule.
        """
        raise UnavailableError(
            f"{type(self).__name__} does not say how it steps. Give the class a method "
            "transition_matrix(points, weights)."
        )

    def atom(self, x: Array) -> Array:
        """Return the probability of staying exactly at each point. By default it is 0.

        Multiplication by it is the part of the Koopman operator that is not compact. It decides
        whether an inverse or a trace exists, and it is a lower bound of the norm.

        Parameters
        ----------
        x : ndarray, shape (m,) or (m, d)
            Points of the domain.

        Returns
        -------
        ndarray, shape (m,)
            The probabilities.
        """
        return np.zeros(len(x))

    def noise_level(self, dimension: int) -> float:
        """Return the largest value that errors in the matrix alone could give.

        Values under it never count as clusters. The default suits a law that is known exactly.

        Parameters
        ----------
        dimension : int
            The number of nodes, or of independent dictionary functions.

        Returns
        -------
        float
            The level of noise in the spectrum.
        """
        return noise_level(dimension, None)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.domain!r}>"


def declared_mesh(process: Process) -> Mesh:
    """Return the domain and the breakpoints that a user's process was given."""
    return Mesh.of(as_domain(process.domain), process._breakpoints)


class BoundProcess(Process):
    """A process whose step starts from a reference density mu, and so ends with a density nu.

    Operators use a process through these members alone. Processes are hashable, and two are equal
    if their operators are.
    """

    _spaces: tuple[L2, L2, bool]  # a subclass sets these, or overrides the three properties

    def __init__(self) -> None:
        """The spaces give the domain."""

    @property
    def start_space(self) -> L2:
        """The space L2(mu)."""
        return self._spaces[0]

    @property
    def end_space(self) -> L2:
        """The space L2(nu)."""
        return self._spaces[1]

    @property
    def reversible(self) -> bool:
        """Whether a step is as likely backwards as forwards. Then mu equals nu."""
        return self._spaces[2]

    @property
    def domain(self) -> Domain:
        return self.start_space.domain

    @property
    def discretization(self) -> Discretization | None:
        """The numerical method, if it is not quadrature with the matrices of `markov_chain`."""
        return None

    @property
    def lag(self) -> int:
        """The number of samples that the step spans."""
        return 1

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """The names of the states, if they are the nodes of a finite graph."""
        return None

    @property
    def graph_noise(self) -> float | None:
        """For the walk on a finite graph, the largest value that random edges would give."""
        return None

    @property
    def mesh(self) -> Mesh:
        """Where the transition density and mu are not smooth."""
        return Mesh.of(self.domain)

    @property
    def mesh_for_densities(self) -> Mesh:
        """The same for steps from any density."""
        return self.mesh | mesh_of(self.end_space.density)

    def starting_from(self, reference: FunctionLike) -> BoundProcess:
        """Return the same law with another reference density."""
        raise UnavailableError(f"{self!r} has its own reference density. Leave out reference=.")

    def markov_chain(self, grid: Grid) -> MarkovChain:
        """Return the steps between the nodes of a grid, or raise `UnavailableError`."""
        raise NotImplementedError

    def transition_matrix(self, points: Array, weights: Array) -> Array:
        return self.markov_chain(Grid(self.domain, points, weights)).matrix.copy()

    def transition_density(self) -> Kernel | None:
        """Return p(x, y) on a line, if it exists and takes no integral."""
        return None

    def moments(self, functions: Family) -> Moments:
        """Return the means of phi(x) phi(x)^T, phi(x) phi(y)^T and phi(y) phi(y)^T."""
        raise NotImplementedError

    def flows(self, sets: Labelling) -> Array:
        """Return, up to a factor, the probability that x is in set i and y is in set j."""
        raise NotImplementedError


def as_process(given: ProcessLike, reference: FunctionLike | L2 | None = None) -> BoundProcess:
    """Join what a user passes to a transfer operator with a reference density."""
    return bind_process(given, reference.density if isinstance(reference, L2) else reference)


@singledispatch
def bind_process(given: object, reference: FunctionLike | None) -> BoundProcess:
    """The table behind `as_process`. Each subject adds the rows of its own classes."""
    if hasattr(given, "is_directed"):
        raise InputError(
            "A graph of networkx is not a process. Wrap it as transferops.Graph(data)."
        )
    raise InputError(
        "A process is a Graphon, a Graph, a TransitionKernel or Trajectories, or a subclass of "
        f"Process, not {type(given).__name__}. Wrap samples as Trajectories(x), a formula as "
        "Graphon(w), and a network as Graph(data)."
    )


@bind_process.register
def _rebind(process: BoundProcess, reference: FunctionLike | None) -> BoundProcess:
    return process if reference is None else process.starting_from(reference)


def is_process(given: object) -> bool:
    """Say whether `as_process` knows this kind of object."""
    return bind_process.dispatch(type(given)) is not bind_process.dispatch(object)
