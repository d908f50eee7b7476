"""The interface of every operator."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, UnavailableError, whole_number
from ..processes.observed import SampleSpace
from ..processes.protocol import Setting
from ..spaces.domains import Array, Domain
from ..spaces.function_sets import Functions
from ..spaces.functions import Function, as_function
from ..spaces.l2 import L2
from ..spaces.mesh import Mesh
from ..spaces.quadrature import Grid, Quadrature
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from ..spectral.origin import Role
from .coordinates import Coordinates

if TYPE_CHECKING:
    from ..bases.dictionaries import Dictionary


class Operator:
    """A linear map from the space `source` to the space `target`.

    Operators combine as on paper, by ``@``, ``+``, ``-``, numbers and ``**``. Nothing is computed
    until one is applied, projected or decomposed. ``A == B`` says whether the rules of `simplify`
    prove them equal.

    Examples
    --------
    >>> cyclic = to.examples.quadruple_peak()
    >>> K, T = to.Koopman(cyclic), to.Reweighted(cyclic)
    >>> K.adjoint == T, (K @ T).is_positive
    (True, True)
    >>> print((2 * K @ K.adjoint - K @ T + K @ K).simplify())
    F + K^2
    """

    _source: L2
    _target: L2
    _children: tuple[Operator, ...] = ()
    _depth = 0
    _role: Role = "other"
    _symbol: tuple[str, str] = ("A", "A")  # as text and as LaTeX
    _setting: Setting | None = None  # of the process that this is a transfer operator of
    __array_ufunc__ = None  # so that a NumPy number times an operator comes to __rmul__

    @property
    def source(self) -> L2:
        """The space that the operator acts on."""
        return self._source

    @property
    def target(self) -> L2:
        """The space that it maps into."""
        return self._target

    @property
    def domain(self) -> Domain:
        """Where the functions of both spaces are defined."""
        return self._source.domain

    @property
    def adjoint(self) -> Operator:
        r"""The operator with :math:`\langle A^* g, f \rangle = \langle g, A f \rangle`.

        The inner products are those of the operator's own weighted spaces. That of K is T.
        """
        raise NotImplementedError

    @property
    def dual(self) -> Operator:
        r"""The operator with :math:`\int (A' g) f \, dx = \int g \, (A f) \, dx`.

        That of K is P.
        """
        return expressions.Lifted(self.adjoint._conjugate)

    @cached_property
    def is_self_adjoint(self) -> bool:
        """Whether the rules prove that the operator equals its adjoint."""
        return self._positive or self == self.adjoint

    @cached_property
    def is_positive(self) -> bool:
        """Whether it is self-adjoint with no negative eigenvalue by its form, as A* A is."""
        return self._positive or self.simplify()._positive

    def simplify(self) -> Operator:
        """Return an equal operator in a shorter form."""
        return rules.simplify(self)

    def __call__(self, f: Any) -> Function:
        """Apply the operator to a callable, or to a constant."""
        f = as_function(f, self.domain)
        if self._sampled:
            return galerkin.closed_projection(self, f)(f)
        return refinement.apply(self, f)

    def solve(self, f: Any) -> Function:
        """Return the function u with A u = f.

        If there are many, as for the Laplacian, this is the one of least norm, with a warning. If
        there is none, an error says so.
        """
        f = as_function(f, self.domain)
        if self._sampled:
            return galerkin.closed_projection(self, f).solve(f)
        return refinement.solve(self, f)

    def galerkin(
        self, basis: Dictionary | Functions, quadrature: Quadrature | None = None
    ) -> galerkin.GalerkinOperator:
        """Project the operator on the span of a dictionary.

        On a known kernel this is the true projection of the whole expression. Data shows single
        steps only, so there a product becomes the product of its factors' projections. In a space
        of densities, L2(1/mu), the dictionary is multiplied by mu.

        Parameters
        ----------
        basis : Dictionary or Functions
        quadrature : Quadrature, optional
            For a known kernel. By default, Gauss-Legendre panels are refined until the matrices
            converge.
        """
        return galerkin.project(self, basis, quadrature)

    def eig(self, k: int | None = None, which: str = "modulus") -> EigenDecomposition:
        """Return k eigenvalues and their functions.

        With no dictionary, quadrature is refined until the values converge, and a warning says if
        they do not.

        Parameters
        ----------
        k : int, optional
            By default, all those of a projection, and otherwise ten.
        which : {"modulus", "largest", "smallest"}
            Those of the largest modulus, or of the largest or smallest real part.
        """
        if self._sampled:
            return galerkin.closed_projection(self).eig(k, which)
        return refinement.eig(self, 10 if k is None else whole_number(k, "k"), which)

    def svd(self, k: int | None = None) -> SingularValueDecomposition:
        """Return the k largest singular values and their functions, computed as for `eig`."""
        if self._sampled:
            return galerkin.closed_projection(self).svd(k)
        return refinement.svd(self, 10 if k is None else whole_number(k, "k"))

    def __matmul__(self, other: Operator) -> Operator:
        return expressions.compose(self, other) if isinstance(other, Operator) else NotImplemented

    def __add__(self, other: Operator | int) -> Operator:
        if isinstance(other, Operator):
            return expressions.add([(1, self), (1, other)])
        if not isinstance(other, numbers.Number):
            return NotImplemented
        if other != 0:  # sum() begins with 0
            raise TypeError(f"To add a number to an operator, write {other} * Identity(A.source).")
        return self

    __radd__ = __add__

    def __sub__(self, other: Operator) -> Operator:
        return self + -other

    def __rsub__(self, other: int) -> Operator:
        return -self + other

    def __neg__(self) -> Operator:
        return self * -1

    def __mul__(self, number: complex) -> Operator:
        if isinstance(number, Operator):
            raise TypeError("Operators compose with @, not with *.")
        if not isinstance(number, numbers.Complex):
            return NotImplemented
        if not cmath.isfinite(number):
            raise InputError(f"An operator can be scaled only by a finite number, not {number}.")
        return expressions.add([(complex(number) if number.imag else float(number.real), self)])

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Operator:
        return self * (1 / number)

    def __pow__(self, n: int) -> Operator:
        if isinstance(n, numbers.Real) and n < 0:
            raise InputError("An operator has no negative powers here. To invert it, use solve.")
        return expressions.power(self, whole_number(n, "The exponent", least=0))

    def __eq__(self, other: object) -> bool:
        return rules.equal(self, other) if isinstance(other, Operator) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.domain)

    def __str__(self) -> str:
        return notation.formula(self, latex=False)

    def _repr_latex_(self) -> str:
        return f"${notation.formula(self, latex=True)}$"

    # What a kind of operator has to supply. Columns of values stand for functions: their values
    # on a grid, or on data their coefficients in a dictionary.

    def _apply(self, values: Array, on: Grid | Coordinates) -> Array:
        return self._on_grid(values, on) if isinstance(on, Grid) else self._on_data(values, on)

    def _matrix(self, grid: Grid) -> Array:
        return self._apply(np.eye(len(grid)), grid)

    def _on_grid(self, values: Array, grid: Grid) -> Array:
        raise NotImplementedError

    def _on_data(self, values: Array, coordinates: Coordinates) -> Array:
        raise UnavailableError(f"Data cannot give the operator {self}. Use a known graphon.")

    @property
    def mesh(self) -> Mesh:
        return self.source.density.mesh | self.target.density.mesh

    @property
    def _positive(self) -> bool:
        return False

    @property
    def _conjugate(self) -> Operator:
        return self

    @property
    def _key(self) -> Hashable:
        """Equal for operators that `_same` may find to be the same."""
        return type(self).__name__

    def _same(self, other: Any) -> bool:
        """Compare with an operator of the same key, without rewriting."""
        return self.source == other.source and self.target == other.target

    @property
    def _leaves(self) -> list[Operator]:
        found, seen, waiting = [], set(), [self]
        while waiting:
            node = waiting.pop()
            if id(node) not in seen:
                seen.add(id(node))
                waiting.extend(reversed(node._children))
                found += [] if node._children else [node]
        return found

    @property
    def _sampled(self) -> bool:
        spaces = (space for leaf in self._leaves for space in (leaf.source, leaf.target))
        return any(isinstance(space.base, SampleSpace) for space in spaces)


from . import expressions, galerkin, notation, refinement, rules  # noqa: E402
