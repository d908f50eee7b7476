"""Operators made of given functions: multiplications, and those of finite rank."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..spaces.domains import UNIT_INTERVAL, Array, probes, same_domain
from ..spaces.function_sets import Functions, Joined, Parts, Weighted
from ..spaces.functions import as_function, combine
from ..spaces.l2 import L2
from ..spaces.mesh import Mesh
from ..spaces.quadrature import Grid
from ..spectral.decompositions import Decomposition
from .base import Operator
from .coordinates import Coordinates
from .expressions import as_space


class Fingerprinted(Operator):
    """An operator that is told from others of its kind by some of its values."""

    def _values(self, points: Array) -> Array:
        raise NotImplementedError

    @property
    def _own_mesh(self) -> Mesh:
        """The mesh of its functions, apart from the spaces' densities."""
        raise NotImplementedError

    @property
    def mesh(self) -> Mesh:
        return super().mesh | self._own_mesh

    @cached_property
    def _is_real(self) -> bool:
        return np.isrealobj(self._values(probes(self.domain, 16)))

    @cached_property
    def _rough_size(self) -> str:
        return f"{np.abs(self._values(probes(self.domain, 16))).max():.3g}"

    @property
    def _key(self) -> Hashable:
        return isinstance(self, Multiplication), self._rough_size

    def _same(self, other: Any) -> bool:
        if self is other:
            return True
        points = (self._own_mesh | other._own_mesh).witnesses()
        mine, theirs = self._values(points), other._values(points)
        return np.abs(mine - theirs).max() <= 1e-10 * np.abs(mine).max() and super()._same(other)


class Multiplication(Fingerprinted):
    """The operator that multiplies by a function.

    Parameters
    ----------
    f : callable
    space : L2
    """

    _symbol = ("M", r"\mathcal{M}")

    def __init__(self, f: Any, space: L2) -> None:
        self._source = self._target = as_space(space)
        self._f = as_function(f, space.domain)

    def _values(self, points: Array) -> Array:
        return self._f.evaluate(points)

    @cached_property
    def adjoint(self) -> Operator:
        return self if self._is_real else Multiplication(combine(np.conj, self._f), self.source)

    @property
    def dual(self) -> Operator:
        return Multiplication(self._f, self.source.dual)

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        return self._f.on_grid(grid)[:, None] * values

    def _on_data(self, values: Array, coordinates: Coordinates) -> Array:
        images = Weighted(coordinates.functions, self._f)
        products = self.source.base.gram(coordinates.dictionary, images)
        return coordinates.project(self.target, products) @ values

    @property
    def _own_mesh(self) -> Mesh:
        return self._f.mesh

    def __repr__(self) -> str:
        return f"Multiplication({self._f!r}, {self.source!r})"


class FiniteRank(Fingerprinted):
    """The sum over l of ``outputs[l] * <inputs[l], .>``. Both families are not yet lifted."""

    _outputs: Functions
    _inputs: Functions

    def _values(self, points: Array) -> Array:
        mix = np.cos(np.outer(range(4), range(len(points))) ** 1.5)
        outputs, inputs = (mix @ each.evaluate(points) for each in (self._outputs, self._inputs))
        return outputs @ inputs.conj().T

    def _with(self, outputs: Functions, inputs: Functions, source: L2, target: L2) -> FiniteRank:
        other = FiniteRank()
        other._outputs, other._inputs = outputs, inputs
        other._source, other._target = source, target
        return other

    @cached_property
    def adjoint(self) -> Operator:
        other = self._with(self._inputs, self._outputs, self.target, self.source)
        other._symbol = (f"{self._symbol[0]}*", f"{{{self._symbol[1]}}}^*")
        vars(other)["adjoint"] = self
        return other

    @cached_property
    def _conjugate(self) -> Operator:
        if self._is_real:
            return self
        mix = np.kron([[1], [-1j]], np.eye(len(self._outputs)))
        outputs, inputs = (
            Parts(each).linear_combinations(mix) for each in (self._outputs, self._inputs)
        )
        return self._with(outputs, inputs, self.source, self.target)

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        inputs = self.source.lift(self._inputs).on_grid(grid).conj().T * self.source.weights_on(
            grid
        )
        return self.target.lift(self._outputs).on_grid(grid) @ (inputs @ values)

    def _on_data(self, values: Array, coordinates: Coordinates) -> Array:
        products = self.target.base.gram(coordinates.dictionary, self._outputs)
        shares = self.source.base.gram(self._inputs, coordinates.functions) @ values
        return coordinates.project(self.target, products) @ shares

    @property
    def _own_mesh(self) -> Mesh:
        return self._outputs.mesh | self._inputs.mesh

    def __repr__(self) -> str:
        return f"<operator of rank {len(self._outputs)} from {self.source!r} to {self.target!r}>"


class RankOne(FiniteRank):
    r"""The operator :math:`(s \otimes r) f = \langle r, f \rangle \, s`.

    Parameters
    ----------
    s, r : callable
    source : L2, optional
        The space of the inner product. By default it is unweighted, on the functions' domain.
    target : L2, optional
        The space that s lies in. By default it is `source`.
    """

    _symbol = ("(s⊗r)", r"(s \otimes r)")

    def __init__(self, s: Any, r: Any, source: L2 | None = None, target: L2 | None = None) -> None:
        domain = getattr(
            s, "domain", getattr(r, "domain", getattr(target, "domain", UNIT_INTERVAL))
        )
        self._source = L2(domain) if source is None else as_space(source)
        self._target = self._source if target is None else as_space(target)
        domain = same_domain(self._source.domain, self._target.domain)
        self._outputs = self._target.lower(Joined((as_function(s, domain),)))
        self._inputs = self._source.lower(Joined((as_function(r, domain),)))

    def __repr__(self) -> str:
        return f"RankOne(s, r, {self.source!r}, {self.target!r})"


class LowRank(FiniteRank):
    """The operator that the largest terms of a decomposition add up to.

    Parameters
    ----------
    decomposition : EigenDecomposition or SingularValueDecomposition
    rank : int, optional
        The number of terms; by default all.

    Examples
    --------
    >>> K = to.Koopman(to.examples.triple_peak())
    >>> (K - to.LowRank(K.eig(3), rank=2)).svd(1).values.round(6)
    array([0.706001])
    """

    def __init__(self, decomposition: Decomposition, rank: int | None = None) -> None:
        if not isinstance(decomposition, Decomposition):
            raise InputError(f"LowRank takes the result of eig or svd, not {decomposition!r}.")
        self._source, self._target = decomposition.source, decomposition.target
        self._outputs, self._inputs = decomposition._terms(rank)
        rank = len(self._outputs)
        if np.iscomplexobj(decomposition.values) and decomposition.dynamics.role != "other":
            self._outputs, self._inputs = Parts(self._outputs), Parts(self._inputs)
        self._symbol = (f"A[{rank}]", f"A_{{[{rank}]}}")

    def __repr__(self) -> str:
        return f"LowRank({super().__repr__()})"
