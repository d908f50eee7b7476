"""Integral operators with a given kernel, which may be signed or complex."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import islice

import numpy as np

from ..errors import InputError
from ..kernels.bivariate import BivariateFunction, KernelFunction, bivariate_of
from ..kernels.formulas.formula import Formula
from ..runtime.caching import cached_property
from ..spaces.domains import UNIT_INTERVAL, Array, Domain, as_domain, same_domain
from ..spaces.functions import FunctionLike, mesh_of
from ..spaces.l2 import L2, probe_values, reciprocal, weights_on
from ..spaces.mesh import Breakpoints
from ..spaces.points import describe
from ..spaces.quadrature import Grid
from .expressions import BuiltIn

_HERMITIAN = 1e-10  # relative; a kernel that was computed by quadrature is symmetric to about this
_TRIAL_GRIDS = 2  # the test for symmetry uses the last of so many grids


class KernelOperator(BuiltIn):
    """The operator that integrates against a function of two points.

    `given` is the object that the user passed, by which two such operators are compared.
    """

    def __init__(
        self, function: BivariateFunction, given: object, source: L2, target: L2, symbol: str
    ) -> None:
        super().__init__(source, target, symbol)
        self._function, self._given = function, given

    def _matrix_on(self, grid: Grid) -> Array:
        matrix = self._function.matrix(grid)
        if not np.isfinite(matrix).all():
            x, y = grid.points[np.argwhere(~np.isfinite(matrix))[0]]
            raise InputError(
                f"The kernel is not finite at x = {describe(x)}, y = {describe(y)}. It must be "
                f"finite inside {self.domain!r}."
            )
        return matrix

    @cached_property
    def _is_hermitian(self) -> bool:
        """Whether the kernel, divided by the weight at y, equals its conjugate transpose."""
        if self.source != self.target:
            return False
        mesh = self._function.mesh | mesh_of(self.source.density)
        *_, (_, grid) = islice(mesh.grids(), _TRIAL_GRIDS)
        matrix = self._matrix_on(grid)
        if np.isrealobj(matrix) and np.ptp(probe_values(self.source)) == 0:
            return self._function.is_symmetric
        form = weights_on(self.source, grid)[:, None] * matrix
        return bool(np.abs(form - form.conj().T).max() <= _HERMITIAN * np.abs(form).max())

    @property
    def _is_real(self) -> bool:
        return np.isrealobj(self._matrix_on(next(self._function.mesh.grids())[1]))


class KernelVariant(KernelOperator):
    """The adjoint of an integral operator, its complex conjugate, or both."""

    def __init__(self, original: KernelOperator, is_adjoint: bool, is_conjugate: bool) -> None:
        spaces = original.source, original.target
        source, target = reversed(spaces) if is_adjoint else spaces
        symbol = original.symbol + "*" * is_adjoint
        super().__init__(original._function, original._given, source, target, symbol)
        self.original, self.is_adjoint, self.is_conjugate = original, is_adjoint, is_conjugate

    def _matrix_on(self, grid: Grid) -> Array:
        matrix = self.original._matrix_on(grid)
        if self.is_adjoint:
            before, after = weights_on(self.source, grid), weights_on(self.target, grid)
            matrix = reciprocal(after)[:, None] * matrix.conj().T * before
        return matrix.conj() if self.is_conjugate else matrix

    def __repr__(self) -> str:
        return repr(self.original) + ".adjoint" * self.is_adjoint


def kernel_function(A: KernelOperator) -> BivariateFunction:
    """Return the kernel that was given. A `KernelVariant` has that of its original."""
    return A._function


def kernel_matrix(A: KernelOperator, grid: Grid) -> Array:
    """Return a new matrix that acts on the values at the nodes."""
    return A._matrix_on(grid)


def kernel_key(A: KernelOperator) -> Hashable:
    """Return the identity of the kernel, and whether this is its adjoint and its conjugate."""
    flags = (A.is_adjoint, A.is_conjugate) if isinstance(A, KernelVariant) else (False, False)
    return id(A._given), *flags


def kernel_variant(A: KernelOperator, adjoint: bool = False, conjugate: bool = False) -> BuiltIn:
    """Return the adjoint or the conjugate of an integral operator. Taking one twice undoes it."""
    if isinstance(A, KernelVariant):
        adjoint, conjugate, A = adjoint != A.is_adjoint, conjugate != A.is_conjugate, A.original
    adjoint = adjoint and not A._is_hermitian
    conjugate = conjugate and not A._is_real
    return KernelVariant(A, adjoint, conjugate) if adjoint or conjugate else A


class IntegralOperator(KernelOperator):
    r"""The operator :math:`\mathcal{A} f(x) = \int k(x, y) f(y) \, dy`.

    The integral has no weight. The spaces only set the inner products, and so the adjoint, the
    singular values and the norms.

    Parameters
    ----------
    k : callable or number
        The kernel k(x, y), which may be negative or complex. It may also be a `Graphon`, or the
        ``transition_density()`` of a decomposition.
    source : L2 or Domain, optional
        The space that the operator acts on. A domain stands for unweighted L2 on it. The default
        is the kernel's own domain if it has one, and otherwise [0, 1].
    target : L2 or Domain, optional
        The space that it maps into, on the same domain. The default is `source`.
    breakpoints : sequence of float, optional
        Values of x or y at which a formula is not smooth, as for a `Graphon`.

    Examples
    --------
    >>> A = to.IntegralOperator(lambda x, y: np.cos(x - y), to.Circle(0, 2 * np.pi))
    >>> A.is_self_adjoint, (A.eig(2).values / np.pi).round(12)
    (True, array([1., 1.]))
    """

    def __init__(
        self,
        k: FunctionLike | KernelFunction,
        source: L2 | Domain | None = None,
        target: L2 | Domain | None = None,
        *,
        breakpoints: Breakpoints = (),
    ) -> None:
        if source is None:
            source = k.domain if isinstance(k, KernelFunction) else UNIT_INTERVAL
        source = _as_space(source)
        if isinstance(k, KernelFunction):
            same_domain(k.domain, source.domain)
            function = bivariate_of(k)
        else:
            function = Formula(k, source.domain, breakpoints, signed=True)
        super().__init__(function, k, source, source if target is None else _as_space(target), "A")

    def __repr__(self) -> str:
        return f"IntegralOperator(k, {self.source!r}, {self.target!r})"


def _as_space(space: L2 | Domain) -> L2:
    return space if isinstance(space, L2) else L2(as_domain(space))
