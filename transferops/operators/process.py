"""What every kind of process delivers to its operators."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Protocol, runtime_checkable

from ..kernels.markov_chain import MarkovChain
from ..spaces.domains import Array
from ..spaces.function_sets import Functions
from ..spaces.l2 import L2
from ..spaces.mesh import Mesh
from ..spaces.partitions import Labelling
from ..spaces.quadrature import Grid
from ..spectral.galerkin import Moments


@runtime_checkable
class Process(Hashable, Protocol):
    """One step of a random walk from x to y, where x has the reference density mu.

    Transfer operators use a process through these members alone. Processes are hashable, and two
    are equal if their operators are.
    """

    @property
    def start_space(self) -> L2:
        """The space L2(mu), where mu is the density of x."""

    @property
    def end_space(self) -> L2:
        """The space L2(nu), where nu is the density of y."""

    @property
    def reversible(self) -> bool:
        """Whether a step is as likely backwards as forwards. Then mu equals nu."""

    @property
    def lag(self) -> int:
        """The number of samples that the step spans."""

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """The names of the states, if they are the nodes of a finite graph."""

    @property
    def mesh(self) -> Mesh:
        """Where the transition density and mu are not smooth."""

    def moments(self, functions: Functions) -> Moments:
        """Return the means of phi(x) phi(x)^T, phi(x) phi(y)^T and phi(y) phi(y)^T."""

    def markov_chain(self, grid: Grid) -> MarkovChain:
        """Return the steps between the nodes of a grid, or raise `UnavailableError`."""

    def flows(self, sets: Labelling) -> Array:
        """Return, up to a factor, the probability that x is in set i and y is in set j."""
