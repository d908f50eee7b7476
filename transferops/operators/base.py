"""The interface of every operator, and of its projection on a dictionary."""

from __future__ import annotations

import cmath
import numbers
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, SupportsComplex, cast, overload

import numpy as np
from numpy.typing import DTypeLike

from ..bases.dictionaries import Dictionary
from ..errors import InputError, UnavailableError, whole_number
from ..portable import Portable
from ..runtime.caching import cached_property
from ..spaces.domains import Array, Domain, same_domain
from ..spaces.families import Functions
from ..spaces.functions import Function, FunctionLike, as_function
from ..spaces.l2 import L2
from ..spaces.quadrature import Quadrature
from ..spectral.decompositions import EigenDecomposition, SingularValueDecomposition
from ..spectral.solvers import ordering
from .dispatch import (
    adjoint_of,
    are_equal,
    decomposition_of,
    discretization_of,
    dual_of,
    formula_of,
    function_of,
    has_positive_form,
    image_of,
    matrix_of,
    multiple_of,
    norm_of,
    power_of,
    product_of,
    shift_of,
    simplified,
    sum_of,
    trace_of,
)
from .projection import Projection
from .scalar_functions import Exponential, GivenFunction, RealPower, Reciprocal

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

COMPOSITE = "(...)"  # the symbol of a sum, a product or a power
# What NumPy calls for an expression that begins with one of its numbers, and what Python would.
_ARITHMETIC: dict[np.ufunc, Callable[..., Operator]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
}


def as_space(space: object) -> L2:
    """Refuse anything but an `L2`."""
    if not isinstance(space, L2):
        raise InputError(f"A space must be an L2, such as A.source or L2(density), not {space!r}.")
    return space


def _as_number(value: object) -> complex | None:
    """Return a number of Python, NumPy or sympy as a plain one, and None for anything else."""
    if not (isinstance(value, numbers.Number) or getattr(value, "is_number", False) is True):
        return None
    number = complex(cast(SupportsComplex, value))
    if not cmath.isfinite(number):
        raise InputError(f"An operator can be combined only with a finite number, not {value}.")
    return number if number.imag else number.real


class Operator(Portable):
    r"""A linear map from the space `source` to the space `target`.

    Operators combine as on paper, by ``@``, ``+``, ``-``, numbers and ``**``. Nothing is computed
    until an operator is applied, projected or decomposed. ``A == B`` says whether the rules of
    `simplify` prove the two equal. In a sum, a number stands for that multiple of the identity.
    ``A @ f`` is ``A(f)``. A power may be negative, and for a self-adjoint A any real number.

    To define your own operator, write a subclass that calls ``super().__init__`` and has the method
    `apply`. Add `apply_adjoint` if you need `adjoint` or `dual`. Two objects of your class are
    equal only if they are the same object, unless the class defines ``__eq__``.

    Parameters
    ----------
    source : L2
        The space that the operator acts on.
    target : L2, optional
        The space that it maps into, on the same domain. The default is `source`.
    symbol : str
        The operator's name in formulas.

    Examples
    --------
    >>> cyclic = to.examples.quadruple_peak()
    >>> K, T = to.Koopman(cyclic), to.Reweighted(cyclic)
    >>> K.adjoint == T, (K @ T).is_positive
    (True, True)
    >>> print((2 * K @ K.adjoint - K @ T + K @ K).simplify())
    F + K^2

    The reflection :math:`R f(x) = f(1 - x)`:

    >>> class Reflection(to.Operator):
    ...     def apply(self, f):
    ...         return to.Function(lambda x: f(1 - x))
    >>> R = Reflection(to.L2(1), symbol="R")
    >>> R.galerkin(to.Legendre(3)).matrix.diagonal().round(9)
    array([ 1., -1.,  1.])
    """

    def __init__(self, source: L2, target: L2 | None = None, symbol: str = "A") -> None:
        target = source if target is None else target
        same_domain(as_space(source).domain, as_space(target).domain)
        if not isinstance(symbol, str) or not symbol:
            raise InputError(f'symbol must be a short text such as "S", not {symbol!r}.')
        # Unlike assignment, this also works in a subclass that is a frozen data class.
        vars(self)["_signature"] = source, target, symbol

    @cached_property
    def _signature(self) -> tuple[L2, L2, str]:
        raise InputError(
            f"{type(self).__name__} has no spaces. Call super().__init__(source, target) in its "
            "constructor."
        )

    @property
    def source(self) -> L2:
        """The space that the operator acts on."""
        return self._signature[0]

    @property
    def target(self) -> L2:
        """The space that the operator maps into."""
        return self._signature[1]

    @property
    def symbol(self) -> str:
        """The operator's name in formulas. ``str(A)`` writes a whole expression."""
        return self._signature[2]

    @property
    def domain(self) -> Domain:
        """Where the functions of both spaces are defined."""
        return self.source.domain

    @cached_property
    def adjoint(self) -> Operator:
        r"""The operator with :math:`\langle A^* g, f \rangle = \langle g, A f \rangle`.

        The inner products are those of the operator's own weighted spaces. The adjoint of K is T.
        """
        return adjoint_of(self)

    @cached_property
    def dual(self) -> Operator:
        r"""The operator with :math:`\int (A' g) f \, dx = \int g \, (A f) \, dx`.

        The dual of K is P.
        """
        return dual_of(self)

    @cached_property
    def is_self_adjoint(self) -> bool:
        """Whether the rules prove that the operator equals its adjoint."""
        return has_positive_form(self) or are_equal(self, self.adjoint)

    @cached_property
    def is_positive(self) -> bool:
        """Whether its form, such as A* A, proves it self-adjoint with no negative eigenvalue."""
        return has_positive_form(self) or has_positive_form(self.simplify())

    def simplify(self) -> Operator:
        """Collect like terms and use the names F, B and L, where that shortens the expression.

        Returns
        -------
        Operator
            An equal operator.
        """
        return simplified(self)

    def __call__(self, f: FunctionLike) -> Function:
        """Apply the operator.

        Parameters
        ----------
        f : callable or number
            A function on the operator's domain.

        Returns
        -------
        Function
            The image A f.
        """
        image = self.apply(as_function(f, self.domain))
        return as_image(image, f"{type(self).__name__}.apply", self.domain)

    def apply(self, f: Function) -> Function:
        """Return the image of a `Function`. A subclass defines this method; users call ``A(f)``.

        Parameters
        ----------
        f : Function
            A function of the source space. Its values may be complex.

        Returns
        -------
        Function
            The image A f. A subclass may also return a plain callable.
        """
        return image_of(self, as_function(f, self.domain))

    def apply_adjoint(self, f: Function) -> Function:
        """Return the image of a `Function` under the adjoint. A subclass may define this method.

        Parameters
        ----------
        f : Function
            A function of the target space.

        Returns
        -------
        Function
            The image A* f, for the inner products of the weighted spaces.
        """
        return self.adjoint(f)

    def solve(self, f: FunctionLike) -> Function:
        """Solve the equation A u = f.

        If there are many solutions, as for the Laplacian, the one of least norm is returned, with a
        warning. If there is none, an error says so.

        Parameters
        ----------
        f : callable or number
            The right-hand side.

        Returns
        -------
        Function
            The solution u.
        """
        return discretization_of(self).solve(self, as_function(f, self.domain))

    def galerkin(
        self, basis: Dictionary | Functions, quadrature: Quadrature | None = None
    ) -> GalerkinOperator:
        r"""Project the operator on the span of a dictionary.

        The projection has the matrix :math:`G^{-1} S`, where
        :math:`G_{ij} = \langle \phi_i, \phi_j \rangle` and
        :math:`S_{ij} = \langle \phi_i, A \phi_j \rangle` in the target space. On data this is
        extended dynamic mode decomposition (EDMD).

        For a known kernel, the whole expression is projected. Data shows single steps only, so
        there a product becomes the product of its factors' projections. In a space of densities,
        L2(1/mu), the dictionary is multiplied by mu.

        Parameters
        ----------
        basis : Dictionary or Functions
            The functions :math:`\phi_i`.
        quadrature : Quadrature, optional
            The rule for a known kernel. By default, Gauss-Legendre panels are refined until the
            matrices converge.

        Returns
        -------
        GalerkinOperator
            The projected operator.

        References
        ----------
        S. Klus and J. J. Bramburger, "Learning graphons from data: Random walks, transfer
        operators, and spectral clustering", Appendix B.

        Examples
        --------
        >>> K = to.Koopman(to.examples.triple_peak())
        >>> K.galerkin(to.Gaussians(20)).eig(3).values.round(4)
        array([1.    , 0.9464, 0.7057])
        """
        projection = discretization_of(self).project(self, basis, quadrature)
        return GalerkinOperator(self, basis, projection)

    def eig(self, k: int | None = None, which: str = "modulus") -> EigenDecomposition:
        r"""Solve :math:`A \varphi = \lambda \varphi` for k eigenvalues and their functions.

        With no dictionary, the operator is discretised on quadrature nodes (Nyström's method). The
        nodes are refined until the values converge, and a warning says if they do not.

        Parameters
        ----------
        k : int, optional
            The number of values. The default is all those of a projection, and otherwise ten.
        which : {"modulus", "largest", "smallest"}
            Find those of the largest modulus, or of the largest or smallest real part.

        Returns
        -------
        EigenDecomposition
            The values and functions, from which the clusters and the kernel follow.

        References
        ----------
        K. E. Atkinson, *The Numerical Solution of Integral Equations of the Second Kind*,
        Cambridge University Press (1997).

        Examples
        --------
        >>> to.Koopman(to.Graphon.blocks([[9, 1], [1, 9]])).eig(2).values.round(12)
        array([1. , 0.8])
        """
        ordering(np.ones(1), which)  # refuses a wrong name before the work
        return decomposition_of(self, None if k is None else whole_number(k, "k"), which)

    def svd(self, k: int | None = None) -> SingularValueDecomposition:
        r"""Solve :math:`A v = \sigma u` and :math:`A^* u = \sigma v` for the largest values.

        The method is that of `eig`.

        Parameters
        ----------
        k : int, optional
            The number of values. The default is all those of a projection, and otherwise ten.

        Returns
        -------
        SingularValueDecomposition
            The values and functions, from which the coherent sets and the kernel follow.

        Examples
        --------
        >>> to.Reweighted(to.Graphon.blocks([[1, 9], [9, 1]])).svd(2).values.round(12)
        array([1. , 0.8])
        """
        return decomposition_of(self, None if k is None else whole_number(k, "k"), None)

    @cached_property
    def inverse(self) -> Operator:
        """The bounded operator with ``A.inverse @ A == I``, also written ``A ** -1``.

        A compact operator such as K has none, and neither has a singular one such as L: use
        `solve` for those. A projection is inverted on its span.
        """
        return function_of(self, Reciprocal())

    def resolvent(self, z: complex) -> Operator:
        r"""Return :math:`(z \mathcal{I} - A)^{-1}`.

        Parameters
        ----------
        z : complex
            A number outside the spectrum.

        Returns
        -------
        Operator
            The resolvent. For a projection it is that of the matrix, on the span.

        Examples
        --------
        >>> to.Koopman(to.Graphon.blocks([[3, 1], [1, 3]])).resolvent(2).eig(2).values.round(6)
        array([1.      , 0.666667])
        """
        if _as_number(z) is None:
            raise InputError(f"z must be a number, not {z!r}.")
        try:
            return (-self + z).inverse
        except UnavailableError as error:
            raise UnavailableError(
                f"{z} is in the spectrum of {self}, or too close to it for the resolvent to be "
                "computed. Choose another z, or use (z - A).solve(f)."
            ) from error

    def exp(self) -> Operator:
        r"""Return :math:`e^A = \sum_n A^n / n!`.

        ``(-t * L).exp()`` is the Koopman operator of the walk that jumps at rate 1, over a time t.

        Returns
        -------
        Operator
            The exponential. For a projection it is that of the matrix, on the span.

        Examples
        --------
        >>> L = to.Laplacian(to.Graphon.blocks([[9, 1], [1, 9]]))
        >>> (-3 * L).exp().eig(2).timescales.round(9)
        array([inf,  5.])
        """
        return function_of(self, Exponential())

    def map(self, f: Callable[[float], complex]) -> Operator:
        r"""Return f(A) for a self-adjoint A, which has :math:`f(A) \varphi = f(\lambda) \varphi`.

        Parameters
        ----------
        f : callable
            A function of one real number. It must be finite on the spectrum, which for a compact
            operator includes 0.

        Returns
        -------
        Operator
            The function of the operator. For a projection it is that of the matrix, on the span.

        Examples
        --------
        >>> to.Koopman(to.Graphon.blocks([[1, 9], [9, 1]])).map(abs).eig(2).values.round(12)
        array([1. , 0.8])
        """
        if not callable(f):
            raise InputError(f"map takes a function of one number, such as np.sqrt, not {f!r}.")
        return function_of(self, GivenFunction(f))

    def trace(self) -> complex:
        r"""Return the trace, which for an integral operator is :math:`\int k(x, x) \, dx`.

        It diverges for an operator that is not compact, and an error says so.

        Returns
        -------
        float or complex
            The trace. For a projection it is that of the matrix.

        Examples
        --------
        >>> round(to.Koopman(to.Graphon.blocks([[9, 1], [1, 9]])).trace(), 12)
        1.8
        """
        return trace_of(self)

    def norm(self, kind: str = "operator") -> float:
        r"""Return a norm of the operator, between its own weighted spaces.

        Parameters
        ----------
        kind : {"operator", "hilbert-schmidt"}
            Either :math:`\sup \|A f\| / \|f\|`, or :math:`(\sum \sigma_\ell^2)^{1/2}`. The
            second diverges for an operator that is not compact, and an error says so.

        Returns
        -------
        float
            The norm.

        Examples
        --------
        >>> K = to.Koopman(to.Graphon.blocks([[7, 1], [1, 7]]))
        >>> round((1 - K).norm(), 12), round(K.norm("hilbert-schmidt"), 12)
        (1.0, 1.25)
        """
        return norm_of(self, kind)

    def as_linear_operator(self) -> LinearOperator:
        """Return the matrix of a projection, ``np.asarray(A)``, for the solvers of SciPy.

        It acts on the dictionary's coefficients. Its ``rmatvec`` is the conjugate transpose, as
        SciPy expects, which is the matrix of `adjoint` only for an orthonormal dictionary.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            The matrix.

        Examples
        --------
        >>> V = to.Koopman(to.Graphon.blocks([[3, 1], [1, 1]])).galerkin(to.Indicators(2))
        >>> V.as_linear_operator().matvec([1, 0]).round(12)
        array([0.75, 0.5 ])
        """
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(matrix_of(self))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(matrix_of(self), dtype)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> Operator | bool:
        first = inputs[0]
        if method == "__call__" and not options and not isinstance(first, Operator):
            if ufunc in (np.equal, np.not_equal):
                return ufunc is np.not_equal
            if ufunc in _ARITHMETIC and (c := _as_number(first)) is not None:
                return _ARITHMETIC[ufunc](c, self)
        # np.exp(A) could mean the exponential of the operator, or that of each entry of its matrix.
        raise TypeError(
            f"NumPy's {ufunc.__name__} works on arrays, not on operators. For a function of an "
            "operator, use A.exp(), A ** 0.5 or A.map(f). For the matrix of a projection, use "
            "np.asarray(A)."
        )

    @overload
    def __matmul__(self, other: Operator) -> Operator: ...  # type: ignore[overload-overlap]
    @overload
    def __matmul__(self, other: FunctionLike) -> Function: ...
    def __matmul__(self, other: Operator | FunctionLike) -> Operator | Function:
        if isinstance(other, np.ndarray):
            raise TypeError("An operator acts on functions. For coefficients, use np.asarray(A).")
        return product_of(self, other) if isinstance(other, Operator) else self(other)

    def __add__(self, other: Operator | complex) -> Operator:
        if isinstance(other, Operator):
            return sum_of(self, other)
        if (c := _as_number(other)) is None:
            return NotImplemented
        return shift_of(self, c) if c else self  # sum() begins with 0

    __radd__ = __add__

    def __sub__(self, other: Operator | complex) -> Operator:
        return self + -other

    def __rsub__(self, other: complex) -> Operator:
        return -self + other

    def __neg__(self) -> Operator:
        return self * -1

    def __mul__(self, number: complex) -> Operator:
        if isinstance(number, Operator):
            raise TypeError("Operators compose with @, not with *.")
        return NotImplemented if (c := _as_number(number)) is None else multiple_of(self, c)

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Operator:
        return NotImplemented if (c := _as_number(number)) is None else self * (1 / c)

    def __rtruediv__(self, number: complex) -> Operator:
        raise TypeError("Nothing is divided by an operator. Use A.inverse, or A.solve(f).")

    def __pow__(self, n: float) -> Operator:
        if (p := _as_number(n)) is None or p.imag:
            raise InputError(f"The exponent must be a real number, not {n!r}.")
        if p.real % 1:
            return function_of(self, RealPower(p.real))
        return power_of(self, int(n)) if p.real >= 0 else power_of(self.inverse, -int(n))

    def __eq__(self, other: object) -> bool:
        return are_equal(self, other) if isinstance(other, Operator) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.domain)

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name} {self.symbol} from {self.source!r} to {self.target!r}>"

    def __str__(self) -> str:
        return formula_of(self, False)

    def _repr_latex_(self) -> str:
        return f"${formula_of(self, True)}$"


class GalerkinOperator(Operator):
    """An operator projected on the span of a dictionary. Get one from ``A.galerkin(basis)``.

    Applying it to a function first projects that function on the span. Its calculus is that of its
    `matrix`: ``1 - V``, ``V.inverse`` and ``V.exp()`` are projections on the same span, where the
    number 1 stands for the identity of the span.

    Examples
    --------
    >>> K = to.Koopman(to.Graphon.blocks([[3, 1], [1, 1]]))
    >>> K.galerkin(to.Indicators(2)).matrix.round(12)
    array([[0.75, 0.25],
           [0.5 , 0.5 ]])
    """

    def __init__(
        self, original: Operator, basis: Dictionary | Functions, projection: Projection
    ) -> None:
        super().__init__(projection.source, projection.target, f"{original.symbol}_V")
        self._original, self._basis, self._projection = original, basis, projection

    @property
    def original(self) -> Operator:
        """The operator that was projected."""
        return self._original

    @property
    def basis(self) -> Dictionary | Functions:
        """The dictionary."""
        return self._basis

    @property
    def matrix(self) -> Array:
        """The matrix that acts on the dictionary's coefficients. For K it is Cxx⁻¹ Cxy."""
        return self._projection.problem.target_basis @ self._projection.problem.images

    @property
    def rank(self) -> int:
        """The number of the dictionary's functions that are linearly independent here."""
        return min(self._projection.problem.core.shape)

    def __repr__(self) -> str:
        size, original = len(self._projection.functions), repr(self.original)
        kept = f"  # {self.rank} of {size} directions kept" if self.rank < size else ""
        original = f"({original})" if self.original.symbol == COMPOSITE else original
        return f"{original}.galerkin({self.basis!r}){kept}"


def projection_of(projected: GalerkinOperator) -> Projection:
    """Return the moments and the dictionary behind a projected operator."""
    return projected._projection


def as_image(image: object, method: str, domain: Domain) -> Function:
    """Accept what a user's method returned as a `Function`."""
    if not (callable(image) or isinstance(image, (int, float, complex))):
        raise InputError(f"{method} must return a Function, not {type(image).__name__}.")
    return as_function(image, domain)
