"""The transfer operators of a process, and the adjacency operator of a graphon."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any, Self

from ..errors import UnavailableError
from ..kernels.graphon import Graphon
from ..processes.known import setting_of
from ..processes.observed import SampleSpace
from ..processes.protocol import Setting
from ..spaces.domains import Array
from ..spaces.functions import Function
from ..spaces.l2 import L2, reciprocal
from ..spaces.mesh import Mesh
from ..spaces.quadrature import Grid
from .base import Operator
from .coordinates import Coordinates
from .expressions import Lifted, power


class Transfer(Operator):
    """An operator of a process with a reference density."""

    _setting: Setting

    def __init__(self, process: Any, reference: Any = None) -> None:
        self._adopt(setting_of(process, reference))

    def _adopt(self, setting: Setting) -> None:
        self._setting = setting
        self._source, self._target = self._spaces(setting.before, setting.after)

    @classmethod
    def _of(cls, setting: Setting) -> Self:
        operator = cls.__new__(cls)
        operator._adopt(setting)
        return operator

    def _spaces(self, before: L2, after: L2) -> tuple[L2, L2]:
        return after, before

    @property
    def mu(self) -> Function:
        """The reference density."""
        return self._setting.before.density

    @property
    def nu(self) -> Function:
        r"""The density one step later, :math:`\nu = \mathcal{P} \mu`."""
        return self._setting.after.density

    def _steps(self, grid: Grid) -> Array:
        return self._setting.process.markov_chain(grid).matrix

    def _cross(self, coordinates: Coordinates) -> Array:
        assert isinstance(self._setting.before, SampleSpace)
        return coordinates.moments(self._setting.before).xy

    @property
    def mesh(self) -> Mesh:
        return self._setting.process.mesh | self._setting.before.density.mesh

    @property
    def _key(self) -> Hashable:
        return type(self).__name__, self._setting

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._setting.process!r})"


class Koopman(Transfer):
    r"""The Koopman operator :math:`\mathcal{K} f(x) = \int p(x, y) f(y) \, dy`.

    It maps :math:`L^2_\nu` to :math:`L^2_\mu`. Its slow eigenfunctions give metastable sets.

    Parameters
    ----------
    process : Graphon, TransitionKernel or Trajectories
    reference : callable, optional
        The density mu of a step's start, up to a factor. By default it is the invariant density,
        or uniform, with a warning, where there is no unique positive one. For data it is always
        the sample's.

    Examples
    --------
    >>> K = to.Koopman(to.Graphon.blocks([[0.95, 0.05], [0.05, 0.95]]))
    >>> K.eig(2).values.round(12), K(lambda x: x < 0.5)([0.1, 0.9]).round(12)
    (array([1. , 0.9]), array([0.95, 0.05]))
    """

    _symbol, _role = ("K", r"\mathcal{K}"), "forward"

    @cached_property
    def adjoint(self) -> Operator:
        return Reweighted._of(self._setting)

    @cached_property
    def dual(self) -> Operator:
        return PerronFrobenius._of(self._setting)

    def _matrix(self, grid: Grid) -> Array:
        return self._steps(grid)

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        return self._steps(grid) @ values

    def _on_data(self, values: Array, coordinates: Coordinates) -> Array:
        products = self._cross(coordinates) @ coordinates.outwards
        return coordinates.project(self.target, products) @ values


class Reweighted(Transfer):
    r"""The reweighted Perron-Frobenius operator :math:`\mathcal{T} u = \mathcal{P}(\mu u) / \nu`.

    It maps :math:`L^2_\mu` to :math:`L^2_\nu` and is the adjoint of `Koopman`, whose parameters it
    takes. Its singular functions give coherent sets.
    """

    _symbol, _role = ("T", r"\mathcal{T}"), "backward"

    def _spaces(self, before: L2, after: L2) -> tuple[L2, L2]:
        return before, after

    @cached_property
    def adjoint(self) -> Operator:
        return Koopman._of(self._setting)

    def _matrix(self, grid: Grid) -> Array:
        flows = self._steps(grid).T * self.source.weights_on(grid)
        flows *= reciprocal(flows.sum(axis=1, keepdims=True))
        return flows

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        steps, masses = self._steps(grid), self.source.weights_on(grid)
        return reciprocal(masses @ steps)[:, None] * (steps.T @ (masses[:, None] * values))

    def _on_data(self, values: Array, coordinates: Coordinates) -> Array:
        products = self._cross(coordinates).T @ coordinates.outwards
        return coordinates.project(self.target, products) @ values


class PerronFrobenius(Transfer, Lifted):
    r"""The Perron-Frobenius operator :math:`\mathcal{P} \rho(y) = \int p(x, y) \rho(x) \, dx`.

    It maps :math:`L^2_{1/\mu}` to :math:`L^2_{1/\nu}` and is the dual of `Koopman`, whose
    parameters it takes. It carries densities one step forward.
    """

    _symbol, _role = ("P", r"\mathcal{P}"), "backward"

    def _spaces(self, before: L2, after: L2) -> tuple[L2, L2]:
        self.inner = Reweighted._of(self._setting)
        return before.dual, after.dual

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        weights = grid.weights[:, None]
        return self._steps(grid).T @ (weights * values) / weights


class Defined(Transfer):
    """A transfer operator that is a name for an expression in K and T."""

    def _define(self, K: Operator, T: Operator) -> Operator:
        raise NotImplementedError

    @cached_property
    def definition(self) -> Operator:
        """The expression that this operator stands for."""
        return self._define(Koopman._of(self._setting), Reweighted._of(self._setting))

    def _spaces(self, before: L2, after: L2) -> tuple[L2, L2]:
        return self.definition.source, self.definition.target

    @property
    def adjoint(self) -> Operator:
        return self if self._positive else self.definition.adjoint

    @property
    def dual(self) -> Operator:
        return self.definition.dual

    def _apply(self, values: Array, on: Grid | Coordinates) -> Array:
        return self.definition._apply(values, on)


class ForwardBackward(Defined):
    r"""The forward-backward operator :math:`\mathcal{F} = \mathcal{K} \mathcal{T}`.

    It acts on :math:`L^2_\mu`, and takes the parameters of `Koopman`. Its eigenfunctions are T's
    right singular functions.
    """

    _symbol, _role, _positive = ("F", r"\mathcal{F}"), "mixed", True

    def _define(self, K: Operator, T: Operator) -> Operator:
        return K @ T


class BackwardForward(Defined):
    r"""The backward-forward operator :math:`\mathcal{B} = \mathcal{T} \mathcal{K}`.

    It acts on :math:`L^2_\nu`, and takes the parameters of `Koopman`. Its eigenfunctions are T's
    left singular functions.
    """

    _symbol, _role, _positive = ("B", r"\mathcal{B}"), "mixed", True

    def _define(self, K: Operator, T: Operator) -> Operator:
        return T @ K


class Laplacian(Defined):
    r"""The random-walk Laplacian :math:`\mathcal{L} = \mathcal{I} - \mathcal{K}`.

    It takes the parameters of `Koopman`, and needs an invariant reference density. Its slow
    eigenfunctions are those of ``eig(k, which="smallest")``.
    """

    _symbol, _role = ("L", r"\mathcal{L}"), "laplacian"

    def _define(self, K: Operator, T: Operator) -> Operator:
        return power(K, 0) - K

    @property
    def _positive(self) -> bool:
        return self._setting.reversible


class Adjacency(Operator):
    r"""The adjacency operator :math:`\mathcal{W} f(x) = \int w(x, y) f(y) \, dy` on unweighted L2.

    Parameters
    ----------
    graphon : Graphon
    """

    _symbol, _transposed = ("W", r"\mathcal{W}"), False

    def __init__(self, graphon: Graphon) -> None:
        if not isinstance(graphon, Graphon):
            raise UnavailableError(
                f"The adjacency operator needs a Graphon, not {type(graphon).__name__}: data and "
                "kernels give w at best up to a factor. Use a decomposition's graphon()."
            )
        self._graphon = graphon
        self._source = self._target = L2(graphon.domain)

    @cached_property
    def adjoint(self) -> Operator:
        if self._graphon.is_symmetric:
            return self
        other = Adjacency(self._graphon)
        if not self._transposed:
            other._symbol, other._transposed = ("W*", r"\mathcal{W}^*"), True
        return other

    @property
    def dual(self) -> Operator:
        return self.adjoint

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        chain, weights = self._graphon.kernel.markov_chain(grid), grid.weights[:, None]
        if self._transposed:
            return chain.matrix.T @ (chain.degrees[:, None] * weights * values) / weights
        return chain.degrees[:, None] * (chain.matrix @ values)

    @property
    def mesh(self) -> Mesh:
        return self._graphon.mesh

    @property
    def _key(self) -> Hashable:
        return Adjacency, id(self._graphon), self._transposed

    def __repr__(self) -> str:
        return f"Adjacency({self._graphon!r}){'.adjoint' * self._transposed}"
