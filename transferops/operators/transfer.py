"""The transfer operators of a process, and the adjacency operator of a graphon."""

from __future__ import annotations

from functools import singledispatch
from typing import ClassVar

from ..errors import UnavailableError
from ..kernels.bivariate import BivariateFunction, bivariate_of
from ..kernels.graphon import Graphon
from ..runtime.caching import cached_property
from ..spaces.functions import Function, FunctionLike
from ..spaces.l2 import L2
from .base import Operator
from .expressions import BuiltIn
from .integral import KernelOperator
from .process import BoundProcess, ProcessLike, as_process


class Transfer(BuiltIn):
    """An operator of a process."""

    _letter: ClassVar[str]

    def __init__(self, process: ProcessLike, reference: FunctionLike | L2 | None = None) -> None:
        self._process = as_process(process, reference)
        source, target = self._spaces(self.process.start_space, self.process.end_space)
        super().__init__(source, target, self._letter)

    def _spaces(self, start: L2, end: L2) -> tuple[L2, L2]:
        """Return the source and the target, given L2(mu) and L2(nu)."""
        raise NotImplementedError

    @property
    def process(self) -> BoundProcess:
        """The `Process`, with its reference density. Every transfer operator takes it."""
        return self._process

    @property
    def mu(self) -> Function:
        """The reference density."""
        return self.process.start_space.density

    @property
    def nu(self) -> Function:
        r"""The density one step later, :math:`\nu = \mathcal{P} \mu`."""
        return self.process.end_space.density

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.process!r})"


class Koopman(Transfer):
    r"""The Koopman operator :math:`\mathcal{K} f(x) = \int p(x, y) f(y) \, dy`.

    It gives the expected value of f after one step, and maps :math:`L^2_\nu` to :math:`L^2_\mu`.
    Its slow eigenfunctions give metastable sets.

    Parameters
    ----------
    process : Graphon, Graph, TransitionKernel, Trajectories or Process
        The random walk, known or observed.
    reference : callable, optional
        The density mu at the start of a step, up to a factor. The default is the invariant
        density. If no unique positive one exists, it is uniform, with a warning. For data it is
        always the density of the sample.

    References
    ----------
    S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer operators,
    and spectral clustering", Sections III and IV.

    Examples
    --------
    >>> K = to.Koopman(to.Graphon.blocks([[0.95, 0.05], [0.05, 0.95]]))
    >>> K.eig(2).values.round(12), K(lambda x: x < 0.5)([0.1, 0.9]).round(12)
    (array([1. , 0.9]), array([0.95, 0.05]))
    """

    _letter = "K"

    def _spaces(self, start: L2, end: L2) -> tuple[L2, L2]:
        return end, start


class Reweighted(Transfer):
    r"""The reweighted Perron-Frobenius operator :math:`\mathcal{T} u = \mathcal{P}(\mu u) / \nu`.

    It maps :math:`L^2_\mu` to :math:`L^2_\nu`, and is the adjoint of `Koopman`. Its singular
    functions give coherent sets.

    Parameters
    ----------
    process : Graphon, Graph, TransitionKernel, Trajectories or Process
        The random walk, known or observed.
    reference : callable, optional
        The density mu at the start of a step, as for `Koopman`.

    References
    ----------
    G. Froyland, "An analytic framework for identifying finite-time coherent sets in time-dependent
    dynamical systems", Physica D 250 (2013).

    Examples
    --------
    >>> to.Reweighted(to.examples.quadruple_peak()).svd(4).cluster().boundaries.round(2)
    array([0.22, 0.38, 0.57])
    """

    _letter = "T"

    def _spaces(self, start: L2, end: L2) -> tuple[L2, L2]:
        return start, end


class PerronFrobenius(Transfer):
    r"""The Perron-Frobenius operator :math:`\mathcal{P} \rho(y) = \int p(x, y) \rho(x) \, dx`.

    It moves densities one step forward. It maps :math:`L^2_{1/\mu}` to :math:`L^2_{1/\nu}`, and is
    the dual of `Koopman`.

    Parameters
    ----------
    process : Graphon, Graph, TransitionKernel, Trajectories or Process
        The random walk, known or observed.
    reference : callable, optional
        The density mu at the start of a step, as for `Koopman`.

    References
    ----------
    A. Lasota and M. C. Mackey, *Chaos, Fractals, and Noise*, Springer (1994).

    Examples
    --------
    >>> P = to.PerronFrobenius(to.Graphon.blocks([[3, 1], [1, 1]]))
    >>> P(1)([0.2, 0.8]).round(12)
    array([1.25, 0.75])
    """

    _letter = "P"

    def _spaces(self, start: L2, end: L2) -> tuple[L2, L2]:
        return start.dual, end.dual


class Defined(Transfer):
    """A transfer operator that is a name for an expression in K and T."""

    def _define(self, K: Operator, T: Operator) -> Operator:
        raise NotImplementedError

    @cached_property
    def definition(self) -> Operator:
        """The expression that this operator stands for."""
        return self._define(Koopman(self.process), Reweighted(self.process))

    def _spaces(self, start: L2, end: L2) -> tuple[L2, L2]:
        return self.definition.source, self.definition.target


class ForwardBackward(Defined):
    r"""The forward-backward operator :math:`\mathcal{F} = \mathcal{K} \mathcal{T}`.

    It acts on :math:`L^2_\mu`. Its eigenfunctions are the right singular functions of T.

    Parameters
    ----------
    process : Graphon, Graph, TransitionKernel, Trajectories or Process
        The random walk, known or observed.
    reference : callable, optional
        The density mu at the start of a step, as for `Koopman`.

    Examples
    --------
    >>> to.ForwardBackward(to.Graphon.blocks([[1, 9], [9, 1]])).eig(2).values.round(12)
    array([1.  , 0.64])
    """

    _letter = "F"

    def _define(self, K: Operator, T: Operator) -> Operator:
        return K @ T


class BackwardForward(Defined):
    r"""The backward-forward operator :math:`\mathcal{B} = \mathcal{T} \mathcal{K}`.

    It acts on :math:`L^2_\nu`. Its eigenfunctions are the left singular functions of T.

    Parameters
    ----------
    process : Graphon, Graph, TransitionKernel, Trajectories or Process
        The random walk, known or observed.
    reference : callable, optional
        The density mu at the start of a step, as for `Koopman`.

    Examples
    --------
    >>> cyclic = to.examples.quadruple_peak()
    >>> to.BackwardForward(cyclic) == to.Reweighted(cyclic) @ to.Koopman(cyclic)
    True
    """

    _letter = "B"

    def _define(self, K: Operator, T: Operator) -> Operator:
        return T @ K


class Laplacian(Defined):
    r"""The random-walk Laplacian :math:`\mathcal{L} = \mathcal{I} - \mathcal{K}`.

    It needs an invariant reference density. Its slow eigenfunctions are those of
    ``eig(k, which="smallest")``.

    Parameters
    ----------
    process : Graphon, Graph, TransitionKernel, Trajectories or Process
        The random walk, known or observed.
    reference : callable, optional
        The density mu at the start of a step, as for `Koopman`.

    Examples
    --------
    >>> to.Laplacian(to.examples.triple_peak()).eig(3, "smallest").values.round(3)
    array([0.   , 0.054, 0.294])
    """

    _letter = "L"

    def _define(self, K: Operator, T: Operator) -> Operator:
        return K**0 - K


@singledispatch
def adjacency_weight(given: object) -> BivariateFunction:
    """Return the kernel w of the adjacency operator. Graphs add their own row."""
    raise UnavailableError(
        f"The adjacency operator needs a Graphon, not {type(given).__name__}: data and "
        "kernels give w at best up to a factor. Use a decomposition's graphon()."
    )


adjacency_weight.register(Graphon, bivariate_of)


class Adjacency(KernelOperator):
    r"""The adjacency operator :math:`\mathcal{W} f(x) = \int w(x, y) f(y) \, dy` on unweighted L2.

    Parameters
    ----------
    graphon : Graphon or Graph
        The weight w. For a graph of n nodes it is the step graphon, so the eigenvalues are those
        of the adjacency matrix divided by n.

    References
    ----------
    L. Lovász, *Large Networks and Graph Limits*, American Mathematical Society (2012).

    Examples
    --------
    >>> to.Adjacency(to.Graphon.blocks([[0.8, 0.2], [0.2, 0.8]])).eig(2).values.round(12)
    array([0.5, 0.3])
    """

    def __init__(self, graphon: ProcessLike) -> None:
        weight = adjacency_weight(graphon)
        space = L2(weight.domain)
        super().__init__(weight, graphon, space, space, "W")

    @property
    def graphon(self) -> ProcessLike:
        """The graphon or the graph."""
        return self._given

    _is_real = True

    @property
    def _is_hermitian(self) -> bool:
        return self._function.is_symmetric

    def __repr__(self) -> str:
        return f"Adjacency({self.graphon!r})"
